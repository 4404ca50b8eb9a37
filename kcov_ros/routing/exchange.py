"""Among covers of one size, find one with a shorter tour.

Simulated annealing on straight-line distances. A move exchanges one or two waypoints for other
candidates and keeps every target covered, so the count stays the solver's.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor

_NEIGHBOURS = 18  # two rings of the lattice
_MOVES_PER_WAYPOINT = 2500
_MOVES_PER_CALL = 1000
_HOT, _COLD = 0.25, 0.005  # temperatures, as shares of the ground radius

_Sparse = tuple[np.ndarray, np.ndarray]  # indptr and indices


def shorter_cover(
    instance: Instance,
    order: Indices,
    start_m: Floats,
    radius_m: float,
    monitor: Monitor,
    seed: int,
) -> Indices:
    """A cover of the same size as `order` with a short tour, in flying order from `start_m`."""
    assert instance.candidates_m is not None
    count = min(_NEIGHBOURS + 1, instance.n_candidates)
    near = KDTree(instance.candidates_m).query(instance.candidates_m, range(1, count + 1))[1]
    by_column = instance.covers.tocsc()
    rows, columns = (
        (m.indptr.astype(np.int64), m.indices.astype(np.int32, copy=False))
        for m in (instance.covers, by_column)
    )
    surplus = (instance.depth(order) - instance.demand).astype(np.int32)
    points_m = np.concatenate([instance.candidates_m, [start_m]])
    tour = np.array([instance.n_candidates, *order])
    best = tour.copy()
    chosen = np.isin(np.arange(len(points_m)), tour)
    scratch = chosen, np.empty(len(points_m), np.int64), np.empty_like(tour)
    rng = np.random.default_rng(seed)

    calls = math.ceil(len(order) * _MOVES_PER_WAYPOINT / _MOVES_PER_CALL)
    allowed_s = monitor.remaining_s()
    # Heat undoes a long tour faster than the time allowed can remake it, so it gets less.
    hot = _HOT * min(1.0, math.sqrt(40 / len(order)))
    for call in range(calls):
        if monitor.expired():
            break
        # The clock sets the pace only when it is well ahead, which keeps a seed repeatable.
        spent = 1 - monitor.remaining_s() / allowed_s if math.isfinite(allowed_s) else 0.0
        done = max(call / calls, 1.5 * spent - 0.5)
        heat_m = radius_m * hot * (_COLD / hot) ** done
        dice = rng.random((_MOVES_PER_CALL, 6))
        _anneal(rows, columns, surplus, points_m, near, tour, best, radius_m, heat_m, dice, scratch)
    return best[1:]


@kernel
def _apart_m(points_m: Floats, a: int, b: int) -> float:
    return math.sqrt(
        (points_m[a, 0] - points_m[b, 0]) ** 2 + (points_m[a, 1] - points_m[b, 1]) ** 2
    )


@kernel
def _tour_m(points_m: Floats, tour: Indices) -> float:
    total_m = 0.0
    for at in range(len(tour)):
        total_m += _apart_m(points_m, tour[at - 1], tour[at])
    return total_m


@kernel
def _copy(source: Indices, into: Indices) -> None:
    for at in range(len(source)):
        into[at] = source[at]


@kernel
def _switch(columns: _Sparse, surplus: np.ndarray, chosen: np.ndarray, candidate: int) -> None:
    change = -1 if chosen[candidate] else 1
    chosen[candidate] = not chosen[candidate]
    for entry in range(columns[0][candidate], columns[0][candidate + 1]):
        surplus[columns[1][entry]] += change


@kernel
def _stand_ins(
    rows: _Sparse,
    columns: _Sparse,
    surplus: np.ndarray,
    chosen: np.ndarray,
    removed: tuple[int, int],
    found: Indices,
) -> int:
    """Fill `found` with the candidates that each mend all that removing left short.

    Returns their number, or -1 if nothing is short.
    """
    count = -1
    for candidate in removed:
        for entry in range(columns[0][candidate], columns[0][candidate + 1]):
            row = columns[1][entry]
            if surplus[row] >= 0:
                continue
            if surplus[row] < -1:
                return 0
            at, end, kept = rows[0][row], rows[0][row + 1], 0
            if count < 0:
                for other in rows[1][at:end]:
                    found[kept] = other
                    kept += not chosen[other]
            for index in range(count):  # both lists are sorted
                while at < end and rows[1][at] < found[index]:
                    at += 1
                if at < end and rows[1][at] == found[index]:
                    found[kept] = found[index]
                    kept += 1
            count = kept
            if count == 0:
                return 0
    return count


@kernel
def _replace(points_m: Floats, tour: Indices, old: int, new: int) -> float:
    """Take `old` out of the tour, put `new` where it adds least, and return the change."""
    last, at = len(tour) - 1, 1
    while tour[at] != old:
        at += 1
    a, b = tour[at - 1], tour[at + 1 if at < last else 0]
    saved_m = _apart_m(points_m, a, old) + _apart_m(points_m, old, b) - _apart_m(points_m, a, b)
    for index in range(at, last):
        tour[index] = tour[index + 1]
    least_m, from_m = np.inf, _apart_m(points_m, tour[0], new)
    for index in range(1, last + 1):
        a, b = tour[index - 1], tour[index if index < last else 0]
        to_m = _apart_m(points_m, new, b)
        added_m = from_m + to_m - _apart_m(points_m, a, b)
        if added_m < least_m:
            least_m, at = added_m, index
        from_m = to_m
    for index in range(last, at, -1):
        tour[index] = tour[index - 1]
    tour[at] = new
    return least_m - saved_m


@kernel
def _uncross(points_m: Floats, tour: Indices, at: int, allowed_m: float) -> float:
    """Reverse the best stretch that begins at `at`, if that adds less than `allowed_m`."""
    a, b, end = tour[at - 1], tour[at], at
    cut_m = _apart_m(points_m, a, b)
    for index in range(at + 1, len(tour) - (at == 1)):
        c, d = tour[index], tour[index + 1 if index + 1 < len(tour) else 0]
        added_m = _apart_m(points_m, a, c) + _apart_m(points_m, b, d) - _apart_m(points_m, c, d)
        if added_m - cut_m < allowed_m:
            allowed_m, end = added_m - cut_m, index
    for index in range((end - at + 1) // 2):
        tour[at + index], tour[end - index] = tour[end - index], tour[at + index]
    return allowed_m if end > at else 0.0


@kernel
def _anneal(
    rows: _Sparse,
    columns: _Sparse,
    surplus: np.ndarray,
    points_m: Floats,
    near: Indices,
    tour: Indices,
    best: Indices,
    radius_m: float,
    heat_m: float,
    dice: Floats,
    scratch: tuple[np.ndarray, Indices, Indices],
) -> None:
    chosen, found, trial = scratch
    length_m, best_m = _tour_m(points_m, tour), _tour_m(points_m, best)
    for roll in dice:
        at = 1 + int(roll[0] * (len(tour) - 1))
        allowed_m = -heat_m * math.log(1 - roll[1])
        if roll[2] < 0.1:
            length_m += _uncross(points_m, tour, at, allowed_m)
            continue

        # In a double move one waypoint takes a blind step, and another mends what that opened.
        first = second = step = tour[at]
        if roll[2] > 0.45:
            step, count = near[first, int(roll[3] * near.shape[1])], 0
            for other in tour[1:]:
                found[count] = other
                count += other != first and _apart_m(points_m, first, other) < 2 * radius_m
            if chosen[step] or count == 0:
                continue
            second = found[int(roll[4] * count)]
            _switch(columns, surplus, chosen, first)
            _switch(columns, surplus, chosen, step)
        _switch(columns, surplus, chosen, second)
        count = _stand_ins(rows, columns, surplus, chosen, (first, second), found)
        new = (
            found[int(roll[5] * count)] if count > 0 else near[second, int(roll[5] * len(near[0]))]
        )

        accepted = False
        if count != 0 and not chosen[new]:
            _copy(tour, trial)
            change_m = _replace(points_m, trial, first, step) if step != first else 0.0
            change_m += _replace(points_m, trial, second, new)
            accepted = change_m <= allowed_m
        _switch(columns, surplus, chosen, new if accepted else second)
        if accepted:
            _copy(trial, tour)
            length_m += change_m
        elif step != first:
            _switch(columns, surplus, chosen, step)
            _switch(columns, surplus, chosen, first)
        if length_m < best_m - 1e-6:
            best_m = length_m
            _copy(tour, best)
