"""Windows: a few of a local search's waypoints and candidates, as a small QUBO.

Opening a window leaves the walk as it was. Only `move` changes it, and only to a measured sample.
docs/method.md gives the formulas.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Incidence, Indices, Instance
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.backends.contract import Bits
from kcov_ros.quantum.ising import Ising
from kcov_ros.solvers import _walk
from kcov_ros.solvers._walk import N_BEST, N_CHOSEN, N_SHORT, STEP, Walk

REFUSED = 2**62  # the cost of a sample that breaks one of a window's two rules

_FREED_SHARE = 0.36  # of a window's qubits, for waypoints; the others are for candidates
_N_QUBITS, _N_ROWS, _ALLOWED, _NOW, _FOCUS = range(5)

# These constants and the circuit's angles were fitted on randomly drawn towns.
# A target's shortfall as -slope·d + curve·d², where d is its change of depth. The three values
# are for a target that is short, that has nothing to spare, and that has one to spare.
_SLOPES = (1.0, 0.5, 0.0)
_CURVES = (0.17, 0.28, 0.05)
# The two rules, in deviations for each qubit of the shortfall's part of the QUBO.
_FOCUS_SLOPE, _FOCUS_CURVE = 1.4, 1.05
_COUNT_SLOPE, _COUNT_CURVE = 0.15, 0.6


class Window(NamedTuple):
    """The subproblem for one circuit. Qubit q decides `columns[q]`, and is bit q of masks."""

    counts: Indices  # at the indices named above; _NOW and _FOCUS are masks
    columns: Indices
    bit_of: Indices  # for each candidate; zero but while the window is being opened
    relief: Indices  # likewise; how much less a waypoint would be missed
    ages: Indices  # when each freed waypoint last changed
    masks: Indices  # for each target that the fixed waypoints leave short, the qubits that hear it
    needs: Indices
    weights: Indices
    form: Floats  # work space


def empty_window(instance: Instance, qubits: int) -> Window:
    qubits = min(qubits, instance.n_candidates)
    return Window(
        counts=np.zeros(5, np.int64),
        columns=np.zeros(qubits, np.int64),
        bit_of=np.zeros(instance.n_candidates, np.int64),
        relief=np.zeros(instance.n_candidates, np.int64),
        ages=np.zeros(qubits, np.int64),
        masks=np.zeros(instance.n_targets, np.int64),
        needs=np.zeros(instance.n_targets, np.int64),
        weights=np.zeros(instance.n_targets, np.int64),
        form=np.zeros((qubits + 1, qubits)),
    )


def open_window(matrix: Incidence, walk: Walk, window: Window) -> Ising:
    """Choose the next window of the walk, and return its Hamiltonian, with unit deviation."""
    _open(matrix, walk, window)
    return _hamiltonian(window)


def open_window_on(
    matrix: Incidence, walk: Walk, window: Window, given: Indices, focus: int, change: int
) -> Ising:
    """Likewise, for the `given` waypoints and then candidates. More candidates fill it up.

    `focus` is a short target, or -1. A sample may add `change` to the number of waypoints.
    """
    freed = int(walk.chosen[given].sum())
    window.counts[_N_QUBITS], window.counts[_NOW] = 0, (1 << freed) - 1
    window.ages[:freed] = walk.flipped_at[given[:freed]]
    _admit_all(walk, window, given)
    _fill(matrix, walk, window, freed, focus, True)
    window.counts[_ALLOWED] = freed + change
    return _hamiltonian(window)


def _hamiltonian(window: Window) -> Ising:
    n = int(window.counts[_N_QUBITS])
    pairs = _all_pairs(n)
    fields, couplings = np.empty(n), np.empty(len(pairs))
    _write_ising(window, fields, couplings)
    return Ising(fields, pairs, couplings)


@cache
def _all_pairs(n: int) -> Indices:
    return np.ascontiguousarray(np.column_stack(np.triu_indices(n, 1)), np.int64)


@kernel
def _ones(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@kernel
def _admit(walk: Walk, window: Window, column: int) -> None:
    """Give a candidate the next qubit. It is marked as chosen, so that it is not found again."""
    if column < 0:
        return
    walk.chosen[column] = True
    qubit = window.counts[_N_QUBITS]
    window.columns[qubit], window.bit_of[column] = column, 1 << qubit
    window.counts[_N_QUBITS] += 1


@kernel
def _admit_all(walk: Walk, window: Window, columns: Indices) -> None:
    for column in columns:
        _admit(walk, window, column)


@kernel
def _mask(matrix: Incidence, window: Window, row: int) -> int:
    mask = 0
    for i in range(matrix.row_start[row], matrix.row_start[row + 1]):
        mask |= window.bit_of[matrix.row_columns[i]]
    return mask


@kernel
def _admit_waypoints(
    matrix: Incidence, walk: Walk, window: Window, helper: int, count: int
) -> None:
    """Give qubits to the `count` waypoints that would be missed least with `helper` chosen."""
    if helper >= 0:
        for i in range(matrix.column_start[helper], matrix.column_start[helper + 1]):
            row = matrix.column_rows[i]
            if walk.depth[row] == matrix.demand[row]:
                for j in range(matrix.row_start[row], matrix.row_start[row] + walk.depth[row]):
                    window.relief[walk.holders[j]] += walk.weight[row]
    members = walk.members[: walk.counts[N_CHOSEN]]
    for column in members:
        walk.loss[column] -= window.relief[column]
    for qubit in range(count):
        column = _walk.cheapest(walk, walk.counts[STEP] - 1)
        _admit(walk, window, column)
        # Newest and dearest, so that it is not found again.
        window.ages[qubit], walk.flipped_at[column] = walk.flipped_at[column], walk.counts[STEP]
        window.relief[column] -= REFUSED
        walk.loss[column] += REFUSED
    for column in members:
        walk.loss[column] += window.relief[column]
        window.relief[column] = 0


@kernel
def _open(matrix: Incidence, walk: Walk, window: Window) -> None:
    """Fill the window round a random short target, its focus."""
    counts, room, now = window.counts, len(window.columns), walk.counts[STEP]
    is_whole = room == len(walk.chosen)
    freed = min(walk.counts[N_CHOSEN], room if is_whole else int(_FREED_SHARE * room + 0.5))
    focus = helper = np.int64(-1)
    if walk.counts[N_SHORT]:
        focus = _walk.random_short(walk, np.intp(0))
        helper = _walk.richest(matrix, walk, focus, now - 1 - now % 3)
    counts[_N_QUBITS], counts[_NOW] = 0, (1 << freed) - 1
    _admit_waypoints(matrix, walk, window, helper, freed)
    _admit(walk, window, helper)
    _fill(matrix, walk, window, freed, focus, False)


@kernel
def _fill(
    matrix: Incidence, walk: Walk, window: Window, freed: int, focus: int, tops_up: bool
) -> None:
    """Lift the waypoints out in turn, and admit candidates for the focus and what each exposes."""
    counts, room, now = window.counts, len(window.columns), walk.counts[STEP]
    for qubit in range(freed):
        exposed = walk.counts[N_SHORT]
        _walk.remove(matrix, walk, window.columns[qubit])
        walk.chosen[window.columns[qubit]] = True
        for turn in range((room - counts[_N_QUBITS]) // (freed - qubit)):
            row = focus
            if (turn or focus < 0) and exposed < walk.counts[N_SHORT]:
                row = _walk.random_short(walk, exposed)
            if row >= 0:
                _admit(walk, window, _walk.richest(matrix, walk, row, now - 1))
    for row in walk.short[: walk.counts[N_SHORT] if tops_up else 0]:
        if counts[_N_QUBITS] < room:
            _admit(walk, window, _walk.richest(matrix, walk, np.int64(row), now - 1))
    for column in range(room if room == len(walk.chosen) else 0):
        if not walk.chosen[column]:
            _admit(walk, window, column)
    _note_rules(matrix, walk, window, focus)
    for qubit in range(counts[_N_QUBITS]):
        column = window.columns[qubit]
        walk.chosen[column], window.bit_of[column] = False, 0
        if qubit < freed:
            _walk.add(matrix, walk, column)
            walk.flipped_at[column] = window.ages[qubit]


@kernel
def _note_rules(matrix: Incidence, walk: Walk, window: Window, focus: int) -> None:
    """Store the data by which `cost` judges samples. The window's waypoints must be removed."""
    window.counts[_ALLOWED] = walk.counts[N_BEST] - 1 - walk.counts[N_CHOSEN]
    window.counts[_FOCUS] = _mask(matrix, window, focus) if focus >= 0 else 0
    window.counts[_N_ROWS] = walk.counts[N_SHORT]
    for i in range(walk.counts[N_SHORT]):
        row = np.int64(walk.short[i])
        window.masks[i], window.weights[i] = _mask(matrix, window, row), walk.weight[row]
        window.needs[i] = matrix.demand[row] - walk.depth[row]


@kernel
def _add_square(form: Floats, mask: int, centre: int, slope: float, curve: float) -> None:
    """Add -slope·d + curve·d², where d is the number of ones under `mask` less `centre`.

    The energy is form[-1]·x + Σ form[i, j] x[i] x[j] over all i ≠ j.
    """
    for i in range(form.shape[1]):
        if mask >> i & 1:
            form[-1, i] += curve * (1 - 2 * centre) - slope
            for j in range(form.shape[1]):
                form[i, j] += curve * (mask >> j & 1)
            form[i, i] = 0.0


@kernel
def _centre(form: Floats, n: int, ones: int) -> float:
    """Remove what only depends on the number of ones, and return the deviation for each qubit.

    Strings with exactly `ones` ones keep their differences in energy.
    """
    if n < 3:
        return 1.0
    total = linear = 0.0
    for i in range(n):
        for j in range(n):
            form[i, i] += form[i, j] * (i != j)  # the diagonal holds the row sums for now
        total += form[i, i]
        form[-1, i] += 2 * form[i, i] * (ones - 1) / (n - 2)
        linear += form[-1, i]
    variance = 0.0
    for i in range(n):
        form[-1, i] -= linear / n
        variance += form[-1, i] ** 2 / 4
        for j in range(n):
            if i != j:
                form[i, j] -= (form[i, i] + form[j, j] - total / (n - 1)) / (n - 2)
                variance += form[i, j] ** 2 / 8
    for i in range(n):
        form[i, i] = 0.0
    return math.sqrt(variance / n) if variance > 1e-12 else 1.0


@kernel
def _write_ising(window: Window, fields: Floats, couplings: Floats) -> None:
    n, form, now, focus = len(fields), window.form, window.counts[_NOW], window.counts[_FOCUS]
    ones = min(window.counts[_ALLOWED], n)
    for i in range(len(form)):
        for j in range(form.shape[1]):
            form[i, j] = 0.0
    for i in range(window.counts[_N_ROWS]):
        depth, weight = _ones(window.masks[i] & now), window.weights[i]
        kind = max(0, depth - window.needs[i] + 1)
        if kind < len(_SLOPES):
            _add_square(
                form, window.masks[i], depth, weight * _SLOPES[kind], weight * _CURVES[kind]
            )
    unit = _centre(form, n, ones)
    _add_square(form, focus, _ones(focus & now) + 1, unit * _FOCUS_SLOPE, unit * _FOCUS_CURVE)
    _centre(form, n, ones)
    _add_square(form, (1 << n) - 1, ones, -unit * _COUNT_SLOPE, unit * _COUNT_CURVE)
    term, squares = 0, 1e-18
    for i in range(n):
        fields[i] = -form[-1, i] / 2
        for j in range(n):
            fields[i] -= form[i, j] / 2
            if j > i:
                couplings[term] = form[i, j] / 2
                squares += couplings[term] ** 2
                term += 1
        squares += fields[i] ** 2
    for i in range(n):
        fields[i] /= math.sqrt(squares)
    for term in range(len(couplings)):
        couplings[term] /= math.sqrt(squares)


@kernel
def cost(window: Window, sample: int, enough: int) -> int:
    """The true weighted shortfall of a sample, and then its count; `enough` if it is no less.

    A sample must keep the walk below its best cover's count, and must serve the focus.
    """
    total, focus = _ones(sample), window.counts[_FOCUS]
    if total > window.counts[_ALLOWED]:
        return enough
    if focus and _ones(sample & focus) <= _ones(window.counts[_NOW] & focus):
        return enough
    for i in range(window.counts[_N_ROWS]):
        total += 64 * window.weights[i] * max(0, window.needs[i] - _ones(sample & window.masks[i]))
        if total >= enough:
            return enough
    return min(total, enough)


@kernel
def move(matrix: Incidence, walk: Walk, window: Window, shots: Bits) -> bool:
    """Go to the best of the measured `shots`, and say whether any kept the rules."""
    now = best = window.counts[_NOW]
    best_cost = np.int64(REFUSED)
    for shot in range(len(shots)):
        sample = np.int64(0)
        for qubit in range(shots.shape[1]):
            sample |= np.int64(shots[shot, qubit]) << qubit
        found = cost(window, sample, best_cost)
        if found < best_cost:
            best, best_cost = sample, found
    for qubit in range(window.counts[_N_QUBITS]):
        if (best & ~now) >> qubit & 1:
            _walk.add(matrix, walk, window.columns[qubit])
        elif (now & ~best) >> qubit & 1:
            _walk.remove(matrix, walk, window.columns[qubit])
    _walk.end_step(matrix, walk)
    return best != now
