"""Lets a node's callbacks wait for other threads, while the node's own thread runs on."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import rclpy.task
from rclpy.node import Node

_T = TypeVar("_T")


class Waits:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._waits: list[tuple[Callable[[], object], rclpy.task.Future]] = []

    def poll(self) -> None:
        """Wake the callbacks whose condition now holds. Call this from a timer of the node."""
        for wait in [wait for wait in self._waits if wait[0]()]:
            self._waits.remove(wait)
            wait[1].set_result(None)

    async def until(self, condition: Callable[[], object]) -> None:
        if not condition():
            waiter = rclpy.task.Future(executor=self._node.executor)
            self._waits.append((condition, waiter))
            await waiter

    async def result_of(self, job: Future[_T]) -> _T:
        await self.until(job.done)
        return job.result()
