"""Chained Lin-Kernighan, compiled.

On hundreds of waypoints python-tsp's tours are 5 % longer than LKH's, and PyVRP's, which has no
move that reverses part of a route, are longer still.
"""

import numpy as np
from numba import njit

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

_DEEPEST = 25
_BREADTH = (5, 3, 2)
_KICK_SPAN = 50
_LEAST_GAIN = 1e-6


@kernel
def list_nearest(cost: Floats, near: Indices) -> None:
    """Fill each row of `near` with the cheapest nodes to go to, cheapest first."""
    last = near.shape[1] - 1
    for node in range(len(cost)):
        costs, ranked, worst = cost[node], near[node], np.inf
        for other in range(len(costs)):
            if other <= last or costs[other] < worst:
                at = min(other, last)
                while at and costs[ranked[at - 1]] > costs[other]:
                    ranked[at] = ranked[at - 1]
                    at -= 1
                ranked[at] = other
                worst = costs[ranked[min(other, last)]]


@njit(cache=True, nogil=True)
def _beside(tour: Indices, place: Indices, node: int, step: int) -> int:
    at = place[node] + step
    return tour[0 if at == len(tour) else at]


@njit(cache=True, nogil=True)
def _swap_edges(tour: Indices, place: Indices, a: int, b: int, c: int, d: int) -> None:
    """Replace a-b and c-d, which run the same way round, by a-c and b-d."""
    size = len(tour)
    at = place[a] + 1
    low, high = (place[b], place[c]) if tour[at % size] == b else (place[a], place[d])
    count = (high - low) % size + 1
    if 2 * count > size:
        low, high, count = (high + 1) % size, (low - 1) % size, size - count
    for _ in range(count // 2):
        tour[low], tour[high] = tour[high], tour[low]
        place[tour[low]], place[tour[high]] = low, high
        low = 0 if low == size - 1 else low + 1
        high = size - 1 if high == 0 else high - 1


@njit(cache=True, nogil=True)
def _chain(
    cost: Floats, near: Indices, tour: Indices, place: Indices, base: int, trail: Indices
) -> tuple[float, int]:
    """Search for a chain of edge swaps that begins by cutting the edge from `base` to trail[0, 0].

    Leaves the first that gains in place, and returns its gain and length. A row of `trail` is a
    level: the loose end, the node joined to it, the new loose end, the next neighbour to try, and
    the number tried.
    """
    slack = np.empty(_DEEPEST + 1)
    slack[0] = cost[base, trail[0, 0]]
    level = 0
    trail[0, 3] = trail[0, 4] = 0
    while level >= 0:
        loose, joined, freed = trail[level, 0], -1, -1
        step = -1 if tour[(place[base] + 1) % len(tour)] == loose else 1
        breadth = _BREADTH[level] if level < len(_BREADTH) else 1
        best = -np.inf
        while level < _DEEPEST and trail[level, 4] < breadth and trail[level, 3] < near.shape[1]:
            node = near[loose, trail[level, 3]]
            trail[level, 3] += 1
            if cost[loose, node] >= slack[level]:
                break
            other = _beside(tour, place, node, step)
            allowed = node != base and other != loose
            for earlier in range(level):  # an edge that the chain made is not cut again
                made = trail[earlier, 0], trail[earlier, 1]
                allowed = allowed and made != (node, other) and made != (other, node)
            if allowed and cost[node, other] - cost[loose, node] > best:
                best, joined, freed = cost[node, other] - cost[loose, node], node, other
                if breadth > 1:
                    break
        if joined < 0:
            level -= 1
            if level >= 0:
                _swap_edges(tour, place, base, trail[level, 2], trail[level, 0], trail[level, 1])
            continue
        _swap_edges(tour, place, base, loose, freed, joined)
        trail[level, 1], trail[level, 2] = joined, freed
        trail[level, 4] += 1
        slack[level + 1] = slack[level] + best
        level += 1
        if slack[level] - cost[base, freed] > _LEAST_GAIN:
            return slack[level] - cost[base, freed], level
        trail[level, 0], trail[level, 3], trail[level, 4] = freed, 0, 0
    return 0.0, 0


@njit(cache=True, nogil=True)
def _descend(cost: Floats, near: Indices, tour: Indices, place: Indices, todo: list[int]) -> float:
    trail = np.empty((_DEEPEST + 1, 5), np.int64)
    gained = 0.0
    while todo:
        base = todo.pop()
        for step in range(-1, 2, 2):
            trail[0, 0] = _beside(tour, place, base, step)
            gain, length = _chain(cost, near, tour, place, base, trail)
            if length:
                gained += gain
                todo.append(base)
                for level in range(length):
                    for column in range(3):
                        if trail[level, column] not in todo:
                            todo.append(trail[level, column])
                break
    return gained


@njit(cache=True, nogil=True)
def improve(cost: Floats, near: Indices, tour: Indices, todo: Indices, kicks: Floats) -> None:
    """Shorten the cycle `tour` in place: from the nodes `todo`, then after each kick.

    A kick is four random numbers in [0, 1), which choose a double bridge.
    """
    size = len(tour)
    place, kept = np.empty(size, np.int64), np.empty(size, np.int64)
    for at in range(size):
        place[tour[at]] = at
    _descend(cost, near, tour, place, [node for node in todo])  # noqa: C416
    span = min(_KICK_SPAN, (size - 1) // 3)
    for kick in kicks:
        for at in range(size):
            kept[at] = tour[at]
        cut0 = int(kick[0] * size)
        cut1 = cut0 + 1 + int(kick[1] * span)
        cut2 = cut1 + 1 + int(kick[2] * span)
        cut3 = cut2 + 1 + int(kick[3] * span)
        ends, loss, to = [], 0.0, cut0 + 1
        for low, high in ((cut2, cut3), (cut1, cut2), (cut0, cut1), (cut3, cut3)):
            a, b = kept[low % size], kept[(low + 1) % size]
            loss += cost[tour[(to - 1) % size], b] - cost[a, b]
            ends.append(a)
            ends.append(b)
            for at in range(low + 1, high + 1):
                tour[to % size] = kept[at % size]
                place[kept[at % size]] = to % size
                to += 1
        if _descend(cost, near, tour, place, ends) < loss - _LEAST_GAIN:
            for at in range(size):
                tour[at], place[kept[at]] = kept[at], at
