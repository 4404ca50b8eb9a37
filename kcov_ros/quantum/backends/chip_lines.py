"""Where on a chip to run windows: well calibrated lines of qubits, with idle qubits between."""

import heapq
from collections import defaultdict

import numpy as np
from qiskit.transpiler import Target

from kcov_ros.quantum.backends.calibration import Calibration

Line = tuple[int, ...]

# Roughly what a window asks of each coupler and qubit. They only rank the lines.
_GATES_ON_COUPLER, _PULSES_ON_QUBIT, _IDLE_GATE_TIMES = 5, 14, 3
_PATHS_KEPT = 24  # for each end qubit; a square lattice has too many paths to list
_MOST_EXTRA_FAULTS = 1.5  # in a shot, beyond those of the best line
_REPACKINGS = 300


def choose_lines(target: Target, qubits: int) -> list[Line]:
    """Lines of this many qubits that no coupler joins, best first. Empty if none is that long."""
    found = _paths(Calibration(target), qubits)
    if not found:
        return []
    least = min(found)[0]
    found = sorted(path for path in found if path[0] <= least + _MOST_EXTRA_FAULTS)
    paths = np.array([line for _, line in found])
    # A fault spoils only part of a window, so a line's worth falls more slowly than its fidelity.
    worth = np.exp([(least - faults) / 2 for faults, _ in found])
    near = np.eye(target.num_qubits, dtype=np.bool_)
    for first, second in target.build_coupling_map().get_edges():
        near[first, second] = near[second, first] = True
    blocks = near[paths].any(axis=1)

    rng, best = np.random.default_rng(0), list[int]()
    for _ in range(_REPACKINGS):
        chosen = [path for path in best if rng.random() < 0.6]
        free = np.flatnonzero(~blocks[chosen].any(axis=0)[paths].any(axis=1))
        while len(free):
            chosen.append(free[np.argmax(worth[free] * rng.uniform(0.5, 1, len(free)))])
            free = free[~blocks[chosen[-1]][paths[free]].any(axis=1)]
        if worth[chosen].sum() > 0.99 * worth[best].sum():
            best = chosen
    return [found[path][1] for path in sorted(best)]


def _paths(calibration: Calibration, qubits: int) -> list[tuple[float, Line]]:
    """Good paths of this many qubits, each with the faults to expect in a shot of a window."""
    couplers = calibration.couplers()
    if not couplers:
        return []
    gate_s = float(np.median([calibration.duration_s(*gate) for gate in couplers]))
    own = [
        calibration.faults("measure", (qubit,))
        + _PULSES_ON_QUBIT * calibration.faults("sx", (qubit,))
        + calibration.idle_faults(qubit, _IDLE_GATE_TIMES * gate_s)
        for qubit in range(calibration.target.num_qubits)
    ]
    onward: dict[int, dict[int, float]] = defaultdict(dict)
    for name, pair in couplers:
        for here, there in (pair, pair[::-1]):
            onward[here][there] = _GATES_ON_COUPLER * calibration.faults(name, pair) + own[there]
    paths: list[tuple[float, Line]] = [(own[qubit], (qubit,)) for qubit in onward]
    for _ in range(qubits - 1):
        by_end = defaultdict(list)
        for faults, line in paths:
            for there, more in onward[line[-1]].items():
                if there not in line:
                    by_end[there].append((faults + more, (*line, there)))
        paths = [path for ends in by_end.values() for path in heapq.nsmallest(_PATHS_KEPT, ends)]
    return paths
