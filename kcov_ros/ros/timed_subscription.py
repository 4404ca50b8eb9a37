"""A subscription whose callback also gets the times at which a message was sent and received."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.waitable import NumberOfEntities, Waitable


class MessageTimes(NamedTuple):
    sent_ns: int  # on the publisher's system clock
    received_ns: int  # on this computer's


class _NeverRun(ReentrantCallbackGroup):
    def can_execute(self, _entity: object) -> bool:
        return False


class TimedSubscription(Waitable):
    """A subscription whose callback gets the message and its `MessageTimes`.

    It takes its messages itself, since Humble's executor passes a callback only the message.

    It lasts as long as `node`, and runs in the node's default callback group.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        callback: Callable[[Any, MessageTimes], None],
        qos: QoSProfile | int,
        *,
        raw: bool = False,
    ) -> None:
        super().__init__(node.default_callback_group)
        self._callback = callback
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=_NeverRun(), raw=raw
        )
        self._is_held = False  # never again, once the node has destroyed the subscription
        self._index = 0
        node.add_waitable(self)

    def __enter__(self) -> None:
        self._subscription.handle.__enter__()
        self._is_held = True

    def __exit__(self, *error: object) -> None:
        self._is_held = False
        self._subscription.handle.__exit__(*error)

    def get_num_entities(self) -> NumberOfEntities:
        return NumberOfEntities(num_subs=1)

    def add_to_wait_set(self, wait_set: Any) -> None:
        if self._is_held:
            self._index = wait_set.add_subscription(self._subscription.handle)

    def is_ready(self, wait_set: Any) -> bool:
        return self._is_held and wait_set.is_ready("subscription", self._index)

    def take_data(self) -> Any:
        subscription = self._subscription
        with subscription.handle:
            return subscription.handle.take_message(subscription.msg_type, subscription.raw)

    async def execute(self, taken: Any) -> None:
        if taken is not None:
            message, info = taken
            received_ns = info["received_timestamp"] or time.time_ns()  # not every DDS says
            self._callback(message, MessageTimes(info["source_timestamp"], received_ns))
