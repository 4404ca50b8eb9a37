"""Runs HiGHS on multicover problems. As a program, it takes them pickled on standard input.

It imports nothing of the package, so that it starts fast and can be run by its path.
"""

import math
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

# (finished, a better cover or None, a lower bound, nodes searched)
Event = tuple[bool, np.ndarray | None, int, int]


def run(
    problem: dict[str, Any], emit: Callable[[Event], None], should_stop: Callable[[], bool]
) -> None:
    if not len(problem["demand"]):  # HiGHS gives no solution to an empty model
        emit((True, np.empty(0, np.int64), 0, 0))
        return
    highs = _model(problem)
    bound = 0

    def on_cover(event: Any) -> None:
        emit((False, _chosen(event.data_out.mip_solution), bound, event.data_out.mip_node_count))

    def on_poll(event: Any) -> None:
        nonlocal bound
        if _whole(event.data_out.mip_dual_bound) > bound:
            bound = _whole(event.data_out.mip_dual_bound)
            emit((False, None, bound, event.data_out.mip_node_count))
        if should_stop():
            event.interrupt()

    highs.cbMipImprovingSolution.subscribe(on_cover)
    highs.cbMipInterrupt.subscribe(on_poll)
    highs.run()
    info, solution = highs.getInfo(), highs.getSolution()
    cover = _chosen(solution.col_value) if solution.value_valid else None
    emit((True, cover, max(bound, _whole(info.mip_dual_bound)), max(0, info.mip_node_count)))


def _model(problem: dict[str, Any]) -> highspy.Highs:
    n_rows, n_columns = len(problem["demand"]), problem["n_columns"]
    starts, columns = problem["row_start"], problem["row_columns"]
    highs = highspy.Highs()
    # Counts are whole, so a gap under one is closed.
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 0.999}
    for name, value in (options | problem["options"]).items():
        highs.setOptionValue(name, value)
    every, ones = np.arange(n_columns, dtype=np.int32), np.ones(n_columns)
    highs.addVars(n_columns, np.zeros(n_columns), ones)
    highs.changeColsCost(n_columns, every, ones)
    highs.changeColsIntegrality(n_columns, every, ones.astype(np.uint8))
    limits = (problem["demand"].astype(float), np.full(n_rows, highspy.kHighsInf))
    highs.addRows(n_rows, *limits, len(columns), starts[:-1], columns, np.ones(len(columns)))
    if problem["start"] is not None:
        highs.setSolution(n_columns, every, np.isin(every, problem["start"]).astype(float))
    return highs


def _chosen(values: Any) -> np.ndarray:
    return np.flatnonzero(np.asarray(values) > 0.5)


def _whole(bound: float) -> int:
    return max(0, math.ceil(bound - 1e-4)) if math.isfinite(bound) else 0


def _serve() -> None:
    problems: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # anything that HiGHS prints must stay out of the replies

    def listen() -> None:
        try:
            while True:
                problems.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent is gone, so nobody wants the answer

    def emit(event: Event) -> None:
        pickle.dump(event, replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        run(problems.get(), emit, lambda: False)


if __name__ == "__main__":
    _serve()
