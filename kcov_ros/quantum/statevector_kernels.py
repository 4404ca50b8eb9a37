"""The simulator's compiled loops. docs/performance.md explains the method.

A layer is described by `angles`, whose entry [i, j] for j <= i is the phase that bits i and j add
when both are 1, and by the tangent of its mixer's angle.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.statevector_simd import (
    LANE_QUBITS,
    LANES,
    PACKET,
    multiply,
    rotate_1,
    rotate_2,
    rotate_3,
    rotate_4,
    rotate_lanes,
)

Packets = NDArray[np.float32]

BLOCK_QUBITS = 12  # 32 KiB, for the first-level cache
SLAB_QUBITS = 16  # 512 KiB, for the second
_CROSS_QUBITS = 8
# Where things are in the scratch array: a packet of ones, the phases within a block, a work area.
_ONES, _TABLE, _WORK = 0, PACKET, PACKET + (2 << BLOCK_QUBITS)
SCRATCH_FLOATS = _WORK + (1 << BLOCK_QUBITS)


@kernel
def describe_layers(
    fields: Floats,
    pairs: Indices,
    couplings: Floats,
    gammas: Floats,
    betas: Floats,
    angles: Floats,
    tangents: Floats,
) -> None:
    flipped = False
    for layer in range(len(gammas) - 1, -1, -1):
        # A quarter turn of the mixer flips every bit. That is the same as negating the fields of
        # this and all earlier layers, so the tangent can stay within ±1.
        quarters = math.floor(betas[layer] / (math.pi / 2) + 0.5)
        tangents[layer] = math.tan(betas[layer] - quarters * (math.pi / 2))
        flipped ^= quarters & 1 == 1
        gamma = gammas[layer]
        for i in range(len(fields)):
            angles[layer, i, i] = (-2 if flipped else 2) * gamma * fields[i]
        for term in range(len(couplings)):
            j, i = pairs[term, 0], pairs[term, 1]
            angles[layer, i, j] -= 4 * gamma * couplings[term]
            angles[layer, i, i] += 2 * gamma * couplings[term]
            angles[layer, j, j] += 2 * gamma * couplings[term]
    for i in range(angles.shape[1]):
        angles[0, i, i] -= math.pi / 2  # in this frame the mixer is a real rotation


@kernel
def _turn(angle: float) -> np.complex64:
    near = np.float32(angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5))
    return np.complex64(complex(math.cos(near), math.sin(near)))


@kernel
def _fill_products(scratch: Packets, at: int, first: complex, angles: Floats, qubits: int) -> None:
    """Write first · exp(i Σ angles[q] bit[q]) for every string of `qubits` bits."""
    scratch[at], scratch[at + LANES] = first.real, first.imag
    for qubit in range(qubits):
        turn = _turn(angles[qubit])
        if qubit < LANE_QUBITS:
            for lane in range(at, at + (1 << qubit)):
                value = complex(scratch[lane], scratch[lane + LANES]) * turn
                scratch[lane + (1 << qubit)] = value.real
                scratch[lane + (1 << qubit) + LANES] = value.imag
        else:
            for i in range(at, at + (2 << qubit), PACKET):
                multiply(scratch, i + (2 << qubit), scratch, i, scratch, _ONES, turn)


@kernel
def _fill_table(scratch: Packets, angles: Floats, scale: float, qubits: int) -> None:
    """Tabulate the phases that a block's own qubits cause. Each qubit doubles the table."""
    for lane in range(LANES):
        scratch[_ONES + lane], scratch[_ONES + LANES + lane] = 1, 0
        angle = 0.0
        for i in range(LANE_QUBITS):
            for j in range(i + 1):
                angle += angles[i, j] * (lane >> i & lane >> j & 1)
        value = _turn(angle) * np.float32(scale)
        scratch[_TABLE + lane], scratch[_TABLE + LANES + lane] = value.real, value.imag
    for qubit in range(LANE_QUBITS, qubits):
        _fill_products(scratch, np.intp(_WORK), _turn(angles[qubit, qubit]), angles[qubit], qubit)
        for i in range(0, 2 << qubit, PACKET):
            multiply(scratch, _TABLE + (2 << qubit) + i, scratch, _TABLE + i, scratch, _WORK + i, 1)


@kernel
def rotate(state: Packets, tangent: float, low: int, qubits: int, begin: int, end: int) -> None:
    """Mix up to 4 qubits from `low` up. `begin` and `end` count groups of vectors."""
    stride, slope = 2 << low, np.float32(tangent)
    for i in range(begin * LANES, end * LANES, LANES):
        at = (i & -stride) << qubits | i & (stride - 1)
        if qubits == 4:
            rotate_4(state, at, stride, slope)
        elif qubits == 3:
            rotate_3(state, at, stride, slope)
        elif qubits == 2:
            rotate_2(state, at, stride, slope)
        else:
            rotate_1(state, at, stride, slope)


@kernel
def apply_to_slabs(
    state: Packets,
    scratch: Packets,
    cross: Floats,
    angles: Floats,
    tangent: float,
    is_first: bool,
    begin: int,
    end: int,
) -> None:
    """Apply a layer's phases, and its mixer on the qubits within a slab, to some slabs."""
    n = len(angles)
    block_qubits, slab_qubits = min(n, BLOCK_QUBITS), min(n, SLAB_QUBITS)
    cross_qubits, blocks = min(n, _CROSS_QUBITS), 1 << slab_qubits - block_qubits
    scale = ((0.5 if is_first else 1.0) / (1 + tangent * tangent)) ** (n / 2)
    _fill_table(scratch, angles, scale, block_qubits)
    for block in range(begin * blocks, end * blocks):
        # The higher bits are fixed in a block. They add a phase, and one for each lower bit.
        for j in range(n):
            cross[j] = 0.0
        common = 0.0
        for i in range(block_qubits, n):
            if block >> i - block_qubits & 1:
                for j in range(i + 1):
                    cross[j] += angles[i, j]
        for i in range(block_qubits, n):
            common += cross[i] * (block >> i - block_qubits & 1)
        _fill_products(scratch, np.intp(_WORK), _turn(common), cross, cross_qubits)
        for piece in range(1 << block_qubits - cross_qubits):
            angle = 0.0
            for j in range(cross_qubits, block_qubits):
                angle += cross[j] * (piece >> j - cross_qubits & 1)
            turn = _turn(angle)
            for i in range(0, 2 << cross_qubits, PACKET):
                inner = (piece << cross_qubits + 1) + i
                at = (block << block_qubits + 1) + inner
                if is_first:
                    multiply(state, at, scratch, _TABLE + inner, scratch, _WORK + i, turn)
                else:
                    multiply(state, at, state, at, scratch, _TABLE + inner, turn)
                    multiply(state, at, state, at, scratch, _WORK + i, 1)
                rotate_lanes(state, at, np.float32(tangent))
        for low in range(LANE_QUBITS, slab_qubits, 4):
            qubits = min(4, slab_qubits - low)
            groups = 2 << block_qubits - LANE_QUBITS - qubits
            if low < block_qubits:
                rotate(state, tangent, low, qubits, block * groups, (block + 1) * groups)
            elif (block + 1) % blocks == 0:
                rotate(
                    state, tangent, low, qubits, (block + 1 - blocks) * groups, (block + 1) * groups
                )


@njit(cache=True, nogil=True, fastmath=True, _nrt=False)
def weigh(state: Packets, weights: Floats, begin: int, end: int) -> None:
    """Fill `weights` with the total probability of each equal stretch of the state."""
    size = len(state) // len(weights)
    for stretch in range(begin, end):
        values, total = state[stretch * size : (stretch + 1) * size], np.float32(0)
        for i in range(size):
            total += values[i] * values[i]
        weights[stretch] = total


@kernel
def measure(state: Packets, weights: Floats, draws: Floats, bits: NDArray[np.uint8]) -> None:
    """Turn uniform `draws` into shots. `weights` are from `weigh`, and are used up."""
    for i in range(1, len(weights)):
        weights[i] += weights[i - 1]
    size = len(state) // len(weights) // 2
    for shot in range(len(draws)):
        left, stretch, step = draws[shot] * weights[-1], 0, len(weights) >> 1
        while step:
            stretch += step * (weights[stretch + step - 1] <= left)
            step >>= 1
        left -= weights[stretch - 1] if stretch else 0.0
        index, last = stretch * size, (stretch + 1) * size - 1
        while index < last:
            at = index + (index & -LANES)
            left -= state[at] * state[at] + state[at + LANES] * state[at + LANES]
            if left < 0:
                break
            index += 1
        for qubit in range(bits.shape[1]):
            bits[shot, qubit] = index >> qubit & 1
