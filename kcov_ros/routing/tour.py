"""The order in which to visit points."""

from collections.abc import Sequence

import numpy as np
from python_tsp.exact import solve_tsp_dynamic_programming
from python_tsp.heuristics import solve_tsp_lin_kernighan

from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.routing import chained_lk

_MOST_EXACT = 11
_NEIGHBOURS = 10
_KICKS_PER_POINT = 5
_KICKS_PER_CALL = 50


def visiting_order(
    cost: Floats,
    first: int,
    visits: Sequence[int],
    last: int | None,
    monitor: Monitor,
    *,
    seed: int = 0,
    as_the_paper: bool = False,
) -> list[int]:
    """`visits` in the order of a short path from `first` to `last`, or to anywhere if None.

    `cost` is symmetric. The answer is exact for a few visits, and never worse than their given
    order. `as_the_paper` uses python-tsp's Lin-Kernighan, which knows no deadline.
    """
    if len(visits) < 2:
        return list(visits)
    nodes = np.array([first, *visits, first if last is None else last])
    cost = cost[np.ix_(nodes, nodes)]
    if last is None:
        cost[-1] = cost[:, -1] = 0
    if len(visits) <= _MOST_EXACT and not as_the_paper:
        cost[:, 0] = cost[:, -1]
        return [int(nodes[i]) for i in solve_tsp_dynamic_programming(cost[:-1, :-1])[0][1:]]

    # No cycle does without an edge this cheap, so the rest of it is a path between the ends.
    cost[0, -1] = cost[-1, 0] = -4 * cost.max() - 1
    starts = [np.arange(len(nodes)), _nearest_first(cost)]
    cycle = min(starts, key=lambda order: cost[order[:-1], order[1:]].sum())
    if as_the_paper:
        whole = np.rint(cost * 1000)  # it can loop for ever on rounding errors
        cycle = np.array(solve_tsp_lin_kernighan(whole, x0=cycle.tolist())[0])
    else:
        _improve(cost, cycle, monitor, seed)
    cycle = np.roll(cycle, -int(np.argmin(cycle)))[1:]
    cycle = cycle[::-1] if cycle[0] == len(nodes) - 1 else cycle
    return [int(nodes[i]) for i in cycle if i != len(nodes) - 1]


def _nearest_first(cost: Floats) -> Indices:
    order, barred = [0], np.zeros(len(cost))
    barred[-1] = np.inf
    for _ in range(len(cost) - 2):
        barred[order[-1]] = np.inf
        order.append(int(np.argmin(cost[order[-1]] + barred)))
    return np.array([*order, len(cost) - 1])


def _improve(cost: Floats, cycle: Indices, monitor: Monitor, seed: int) -> None:
    np.fill_diagonal(cost, np.inf)
    near = np.empty((len(cost), min(_NEIGHBOURS, len(cost) - 1)), np.int64)
    chained_lk.list_nearest(cost, near)
    rng = np.random.default_rng(seed)
    chained_lk.improve(cost, near, cycle, cycle.copy(), np.empty((0, 4)))
    for _ in range(1 + len(cost) * _KICKS_PER_POINT // _KICKS_PER_CALL):
        if monitor.expired():
            break
        chained_lk.improve(cost, near, cycle, cycle[:0], rng.random((_KICKS_PER_CALL, 4)))
