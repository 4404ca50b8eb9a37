"""Noisy shots of one line of a compiled circuit, each from a quantum trajectory of its own.

Every step is a channel on two neighbours. Its likeliest Kraus operator is nearly the ideal gate,
and the others have at most a small chance, `risk`, whatever the state. So the state is looked at
only with that chance, and all shots share their work up to the first look. This is exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.chip import Part, Step
from kcov_ros.quantum.backends.contract import Bits, SamplingStoppedError
from kcov_ros.quantum.statevector_simd import mix_four

_SHOTS_PER_CALL = 256  # the monitor is asked between calls
_RZ_HIGH = 1  # the kinds 0 and 1 are an Rz on the lower and the higher qubit
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_ONE = np.uint64(1)


class _Program(NamedTuple):
    places: Indices  # each step acts on this place and the next, which is the higher bit
    kinds: Indices
    phases: np.ndarray  # of the steps that are an Rz
    reach: Floats  # up to each step, minus the logarithm of the chance of no look
    kraus: np.ndarray  # for each kind, 16 operators of 4 by 4, the likeliest first
    risks: Floats  # for each kind


class _Work(NamedTuple):
    shared: np.ndarray  # the state that no look has touched, as pairs of float32
    state: np.ndarray  # that of one shot
    product: np.ndarray  # of the operators that are not applied yet
    columns: np.ndarray
    density: np.ndarray

    @classmethod
    def at_start(cls, qubits: int) -> "_Work":
        states = np.zeros((2, 2 << max(qubits, 2)), np.float32)
        states[0, 0] = 1
        product = np.eye(4, dtype=np.complex128)
        return cls(states[0], states[1], product, np.empty(64, np.float32), product.copy())


class LineSimulator:
    """Samples noisy shots of one line of qubits.

    `channel` gives a step's superoperator. Rz is taken as exact, as it is on a device.
    """

    def __init__(self, channel: Callable[[Step], np.ndarray]) -> None:
        self._channel = channel
        self._kinds: dict[tuple[object, ...], int] = {}
        self._kraus = np.zeros((64, 16, 4, 4), np.complex128)
        self._risks = np.zeros(64)

    def sample(self, part: Part, shots: int, rng: np.random.Generator, monitor: Monitor) -> Bits:
        """The bits before readout errors."""
        program, outcomes = self._program(part), np.empty(shots, np.int64)
        for at in range(0, shots, _SHOTS_PER_CALL):
            if monitor.expired():
                raise SamplingStoppedError("time limit")
            batch = outcomes[at : at + _SHOTS_PER_CALL]
            firsts, seed = np.sort(rng.exponential(size=len(batch))), int(rng.integers(2**31))
            _run(program, _Work.at_start(len(part.line)), firsts, seed, batch)
        places = np.arange(len(part.line))
        return (rng.permutation(outcomes)[:, None] >> places & 1).astype(np.uint8)

    def _program(self, part: Part) -> _Program:
        places, kinds, angles = [], [], []
        for place, steps in _blocks(part):
            for step in steps:
                is_high, is_turn = step.qubits[0] != part.line[place], step.name == "rz"
                places.append(place)
                kinds.append(int(is_high) if is_turn else self._kind(step, is_high))
                angles.append(step.values[0] if is_turn else 0.0)
        reach = np.cumsum(-np.log1p(-self._risks[kinds].clip(max=1 - 1e-9)))
        indices = np.array([places, kinds], np.int64)
        phases = np.exp(1j * np.array(angles))
        return _Program(indices[0], indices[1], phases, reach, self._kraus, self._risks)

    def _kind(self, step: Step, is_high: bool) -> int:
        key = (step.name, step.qubits, is_high, *step.values)
        if key not in self._kinds:
            kind = self._kinds[key] = len(self._kinds) + 2
            if kind == len(self._risks):
                self._kraus = np.concatenate([self._kraus, np.zeros_like(self._kraus)])
                self._risks = np.concatenate([self._risks, np.zeros_like(self._risks)])
            operators = _kraus(self._channel(step))
            if len(step.qubits) == 1:
                operators = np.kron(np.eye(2)[None], operators)
            if is_high:
                operators = _SWAP @ operators @ _SWAP
            self._kraus[kind, : len(operators)] = operators
            self._risks[kind] = max(0, 1 - np.linalg.svd(operators[0], compute_uv=False)[-1] ** 2)
        return self._kinds[key]


def _blocks(part: Part) -> list[tuple[int, list[Step]]]:
    """The steps in runs on a place and the next, since a run takes one pass over the state."""
    place_of = {qubit: place for place, qubit in enumerate(part.line)}
    blocks: list[tuple[int, list[Step]]] = []
    waiting: list[list[Step]] = [[] for _ in part.line]  # before a place's first two-qubit gate
    latest = waiting.copy()
    for step in part.steps:
        low = place_of[step.qubits[0]]
        if len(step.qubits) == 2:
            low = min(low, place_of[step.qubits[1]])
            if latest[low] is not latest[low + 1]:
                latest[low] = latest[low + 1] = waiting[low] + waiting[low + 1]
                waiting[low], waiting[low + 1] = [], []
                blocks.append((low, latest[low]))
        latest[low].append(step)
    return blocks + [(max(place - 1, 0), steps) for place, steps in enumerate(waiting)]


def _kraus(superoperator: np.ndarray) -> np.ndarray:
    """The operators K, largest first, of the matrix Σ conj(K) ⊗ K."""
    size = round(len(superoperator) ** 0.5)
    choi = superoperator.reshape((size,) * 4).transpose(1, 3, 0, 2).reshape(size**2, size**2)
    weights, vectors = np.linalg.eigh(choi)
    return (vectors * np.sqrt(np.maximum(weights, 0))).T[::-1].reshape(-1, size, size)


@kernel
def _apply(state: np.ndarray, place: int, work: _Work) -> None:
    """Apply `work.product` to the state, and begin a new product."""
    product, columns, stride = work.product, work.columns, 2 << place
    for column in range(4):
        for row in range(4):
            at, entry = 16 * column + 2 * row, product[row, column]
            columns[at], columns[at + 1] = entry.real, entry.imag
            columns[at + 8], columns[at + 9] = -entry.imag, entry.real
            product[row, column] = row == column
    for begin in range(0, len(state), 4 * stride):
        for at in range(begin, begin + stride, 2):
            mix_four(state, at, stride, columns)


@kernel
def _include(operator: np.ndarray, product: np.ndarray) -> None:
    for i in range(4):
        a, b, c, d = product[0, i], product[1, i], product[2, i], product[3, i]
        for j in range(4):
            product[j, i] = (
                operator[j, 0] * a + operator[j, 1] * b + operator[j, 2] * c + operator[j, 3] * d
            )


@kernel
def _advance(program: _Program, state: np.ndarray, begin: int, end: int, work: _Work) -> None:
    """Take these steps with their likeliest operators. The state is not kept at length 1."""
    for step in range(begin, end):
        kind = program.kinds[step]
        if kind > _RZ_HIGH:
            _include(program.kraus[kind, 0], work.product)
        else:
            for i in range(4):
                work.product[1 + kind, i] *= program.phases[step]
                work.product[3, i] *= program.phases[step]
        if step + 1 == end or program.places[step + 1] != program.places[step]:
            _apply(state, program.places[step], work)


@kernel
def _look(program: _Program, state: np.ndarray, step: int, work: _Work) -> None:
    """Take one step with an operator that is drawn by its chance in this state."""
    kind, stride = program.kinds[step], 2 << program.places[step]
    kraus, draw = program.kraus[kind], np.random.random() * program.risks[kind]  # noqa: NPY002
    density = work.density
    for i in range(4):
        for j in range(i + 1):
            real = imaginary = np.float32(0)
            for begin in range(0, len(state), 4 * stride):
                for at in range(begin, begin + stride, 2):
                    a, b = np.uint64(at + i * stride), np.uint64(at + j * stride)
                    real += state[a] * state[b] + state[a + _ONE] * state[b + _ONE]
                    imaginary += state[a + _ONE] * state[b] - state[a] * state[b + _ONE]
            density[i, j], density[j, i] = complex(real, imaginary), complex(real, -imaginary)
    norm = (density[0, 0] + density[1, 1] + density[2, 2] + density[3, 3]).real
    operator, weight = 16, 0.0
    while operator and draw >= 0:
        operator, weight = operator - 1, 0.0
        for row in range(4):
            for i in range(4):
                for j in range(4):
                    pair = kraus[operator, row, i] * kraus[operator, row, j].conjugate()
                    weight += (pair * density[i, j]).real
        draw -= weight / norm
    for i in range(4):
        for j in range(4):
            work.product[i, j] = kraus[operator, i, j] * (1 / math.sqrt(weight))
    _apply(state, program.places[step], work)


@kernel
def _measure(state: np.ndarray) -> int:
    total = 0.0
    for value in state:
        total += value * value
    draw = np.random.random() * total  # noqa: NPY002
    for at in range(len(state)):
        draw -= state[at] * state[at]
        if draw < 0:
            return at >> 1
    return 0


@kernel
def _run(program: _Program, work: _Work, firsts: Floats, seed: int, outcomes: Indices) -> None:
    """Fill `outcomes` with shots. `firsts`, sorted, are the `reach` of each one's first look."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, one for each thread)
    reach, shared, state, shared_at = program.reach, work.shared, work.state, np.int64(0)
    for shot in range(len(firsts)):
        step, until = shared_at, firsts[shot]
        while step < len(reach) and reach[step] <= until:
            step += 1
        _advance(program, shared, shared_at, step, work)
        shared_at = step
        for at in range(len(state)):
            state[at] = shared[at]
        while step < len(reach):
            _look(program, state, step, work)
            begin, until = step + 1, reach[step] - math.log1p(-np.random.random())  # noqa: NPY002
            while step < len(reach) and reach[step] <= until:
                step += 1
            _advance(program, state, begin, step, work)
        outcomes[shot] = _measure(state)
