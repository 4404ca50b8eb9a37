"""An exact simulator for QAOA circuits alone, in 8 bytes an amplitude."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum import statevector_kernels as kernels
from kcov_ros.quantum.backends.contract import Bits, SamplingStoppedError
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.statevector_kernels import SLAB_QUBITS, Packets
from kcov_ros.quantum.statevector_simd import LANE_QUBITS, LANES

BYTES_PER_AMPLITUDE = 8

_THREADED_QUBITS = 20  # below this, starting threads costs more than they save
_JOB_QUBITS = 23  # the monitor is asked between jobs of this size
_CACHE_LINE_BYTES = 64


class Simulator:
    """Runs circuits, and keeps the last one's state for sampling. Use it from one thread."""

    def __init__(self) -> None:
        self._n_qubits = 0
        self._state = _aligned(0)
        self._scratch = _aligned(kernels.SCRATCH_FLOATS)

    def run(self, circuit: QaoaCircuit, monitor: Monitor) -> None:
        n = max(circuit.n_qubits, LANE_QUBITS)  # extra qubits stay in |+>
        if len(self._state) != 2 << n:
            self._state = _aligned(0)  # free the old one first
            self._state = _aligned(2 << n)
        self._n_qubits = circuit.n_qubits
        state, cross = self._state, np.empty(n)
        for layer, (angles, tangent) in enumerate(zip(*_layers(circuit, n), strict=True)):
            if n <= SLAB_QUBITS:
                kernels.apply_to_slabs(
                    state, self._scratch, cross, angles, tangent, layer == 0, 0, 1
                )
                continue
            job = partial(_apply_to_slabs, state, angles, tangent, layer == 0)
            _spread(job, 1 << n - SLAB_QUBITS, n, monitor)
            for low, qubits in passes(n):
                job = partial(kernels.rotate, state, tangent, low, qubits)
                _spread(job, len(state) // LANES >> qubits, n, monitor)

    def probabilities(self) -> Floats:
        """The probability of each bit string, with qubit 0 as the lowest bit of its index."""
        squares = np.square(self._state, dtype=np.float64).reshape(-1, 2, LANES).sum(axis=1)
        return squares.reshape(-1, 1 << self._n_qubits).sum(axis=0)

    def sample(self, shots: int, rng: np.random.Generator, monitor: Monitor) -> Bits:
        n = max(self._n_qubits, LANE_QUBITS)
        weights = np.empty(1 << min(n - LANE_QUBITS, max(12, n - 8)))
        _spread(partial(kernels.weigh, self._state, weights), len(weights), n, monitor)
        bits = np.empty((shots, self._n_qubits), np.uint8)
        kernels.measure(self._state, weights, rng.random(shots), bits)
        return bits


def passes(n_qubits: int) -> list[tuple[int, int]]:
    """The lowest qubit and the number of qubits of each pass over memory above the slabs."""
    above = np.arange(SLAB_QUBITS, n_qubits)
    groups = np.array_split(above, -(-len(above) // 4)) if len(above) else []
    return [(int(group[0]), len(group)) for group in groups]


def _layers(circuit: QaoaCircuit, n: int) -> tuple[Floats, list[float]]:
    ising = circuit.ising
    gammas, betas = (circuit.gammas, circuit.betas) if len(circuit.gammas) else ([0.0], [0.0])
    angles, tangents = np.zeros((len(gammas), n, n)), np.empty(len(gammas))
    kernels.describe_layers(
        np.ascontiguousarray(ising.fields, np.float64),
        np.ascontiguousarray(ising.pairs, np.int64),
        np.ascontiguousarray(ising.couplings, np.float64),
        np.ascontiguousarray(gammas, np.float64),
        np.ascontiguousarray(betas, np.float64),
        angles,
        tangents,
    )
    return angles, tangents.tolist()


def _apply_to_slabs(
    state: Packets, angles: Floats, tangent: float, is_first: bool, begin: int, end: int
) -> None:
    scratch, cross = _aligned(kernels.SCRATCH_FLOATS), np.empty(len(angles))
    kernels.apply_to_slabs(state, scratch, cross, angles, tangent, is_first, begin, end)


def _spread(job: Callable[[int, int], None], count: int, n_qubits: int, monitor: Monitor) -> None:
    """Run `job(begin, end)` over range(count), on all cores if the state is large."""
    if n_qubits < _THREADED_QUBITS:
        job(0, count)
        return
    threads = thread_count()
    pieces = min(count, max(threads, 1 << max(0, n_qubits - _JOB_QUBITS)))

    def work(piece: int) -> None:
        if monitor.expired():
            raise SamplingStoppedError("time limit")
        job(count * piece // pieces, count * (piece + 1) // pieces)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(pieces)))


def thread_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _aligned(floats: int) -> Packets:
    memory = np.empty(floats + _CACHE_LINE_BYTES // 4, np.float32)
    skip = -memory.ctypes.data % _CACHE_LINE_BYTES // 4
    return memory[skip : skip + floats]
