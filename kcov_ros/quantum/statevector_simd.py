"""Vector instructions for the simulator, as numba intrinsics.

LLVM will not vectorise butterflies within one array by itself. These use its portable vector
type, so they become AVX-512, AVX2 or NEON as the machine allows. None checks its bounds.

A packet is 16 amplitudes in 32 float32: the real parts, then the imaginary parts.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANE_QUBITS = 4
LANES = 1 << LANE_QUBITS
PACKET = 2 * LANES

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ORDER = ir.VectorType(ir.IntType(32), LANES)
_FLOATS = types.float32[::1]
_FAST = ("contract", "nnan", "nsz")  # fuse, and fold a factor of 1, but do not reorder


class _Emitter:
    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self.builder = context, builder

    def pointer(self, array: Any, at: Any, vectors_on: int = 0) -> Any:
        data = self._context.make_array(_FLOATS)(self._context, self.builder, array).data
        first = self.builder.bitcast(self.builder.gep(data, [at]), _VECTOR.as_pointer())
        return self.builder.gep(first, [at.type(vectors_on)])

    def load(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=4, typ=_VECTOR)

    def packet(self, array: Any, at: Any) -> tuple[Any, Any]:
        return self.load(self.pointer(array, at)), self.load(self.pointer(array, at, 1))

    def store(self, vector: Any, pointer: Any) -> None:
        self.builder.store(vector, pointer, align=4)

    def shuffle(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, _ORDER(order))

    def splat(self, scalar: Any) -> Any:
        vector = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.shuffle(vector, [0] * LANES)

    def times(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=_FAST)

    def plus_product(self, base: Any, a: Any, b: Any) -> Any:
        return self.builder.fadd(base, self.times(a, b), flags=_FAST)

    def minus_product(self, base: Any, a: Any, b: Any) -> Any:
        return self.builder.fsub(base, self.times(a, b), flags=_FAST)

    def complex_product(self, a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
        return (
            self.minus_product(self.times(a[0], b[0]), a[1], b[1]),
            self.plus_product(self.times(a[0], b[1]), a[1], b[0]),
        )


def _instruction(*argument_types: Any) -> Callable[[Callable[..., None]], Any]:
    """The signature and code generator that `intrinsic` wants, from a function that emits."""

    def describe(emit: Callable[..., None]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            emit(_Emitter(context, builder), *arguments)
            return context.get_dummy_value()

        return types.void(*argument_types), generate

    return describe


@intrinsic
def multiply(_: Any, out: Any, at: Any, a: Any, a_at: Any, b: Any, b_at: Any, factor: Any) -> Any:
    """The packet out[at] becomes a[a_at] * b[b_at] * factor."""

    @_instruction(*(_FLOATS, types.intp) * 3, types.complex64)
    def described(code: _Emitter, *values: Any) -> None:
        real, imaginary = (code.splat(code.builder.extract_value(values[6], i)) for i in (0, 1))
        scaled = code.complex_product(code.packet(*values[4:6]), (real, imaginary))
        for part, vector in enumerate(code.complex_product(code.packet(*values[2:4]), scaled)):
            code.store(vector, code.pointer(values[0], values[1], part))

    return described


@intrinsic
def rotate_lanes(_: Any, state: Any, at: Any, tangent: Any) -> Any:
    """Apply (a, b) -> (a + tangent b, b - tangent a) for each of the qubits within a packet."""

    @_instruction(_FLOATS, types.intp, types.float32)
    def described(code: _Emitter, state: Any, at: Any, tangent: Any) -> None:
        for part, vector in enumerate(code.packet(state, at)):
            for bit in (1 << qubit for qubit in range(LANE_QUBITS)):
                signs = _VECTOR([-1.0 if lane & bit else 1.0 for lane in range(LANES)])
                partner = code.shuffle(vector, [lane ^ bit for lane in range(LANES)])
                signed = code.builder.fmul(signs, code.splat(tangent))
                vector = code.plus_product(vector, signed, partner)
            code.store(vector, code.pointer(state, at, part))

    return described


def _rotation(qubits: int) -> Any:
    """The same rotation on neighbouring higher qubits at once, with every vector in a register."""

    @intrinsic
    def rotate(_: Any, state: Any, at: Any, stride: Any, tangent: Any) -> Any:
        @_instruction(_FLOATS, types.intp, types.intp, types.float32)
        def described(code: _Emitter, state: Any, at: Any, stride: Any, tangent: Any) -> None:
            steps = (code.builder.mul(stride, stride.type(i)) for i in range(1 << qubits))
            pointers = [code.pointer(state, code.builder.add(at, step)) for step in steps]
            vectors, slope = [code.load(pointer) for pointer in pointers], code.splat(tangent)
            for bit in (1 << qubit for qubit in range(qubits)):
                vectors = [
                    (code.minus_product if i & bit else code.plus_product)(
                        vector, slope, vectors[i ^ bit]
                    )
                    for i, vector in enumerate(vectors)
                ]
            for vector, pointer in zip(vectors, pointers, strict=True):
                code.store(vector, pointer)

        return described

    return rotate


rotate_1, rotate_2, rotate_3, rotate_4 = (_rotation(qubits) for qubits in range(1, 5))


@intrinsic
def mix_four(_: Any, state: Any, at: Any, stride: Any, columns: Any) -> Any:
    """Multiply four amplitudes, `stride` floats apart, by a real matrix of 8 by 8.

    Here an amplitude is two adjacent floats, and not part of a packet.
    """

    @_instruction(_FLOATS, types.intp, types.intp, _FLOATS)
    def described(code: _Emitter, state: Any, at: Any, stride: Any, columns: Any) -> None:
        builder, eight = code.builder, ir.VectorType(ir.FloatType(), 8)
        matrix = builder.bitcast(code.pointer(columns, at.type(0)), eight.as_pointer())
        first = builder.bitcast(code.pointer(state, at), ir.FloatType().as_pointer())
        starts = [builder.gep(first, [builder.mul(stride, at.type(i))]) for i in range(4)]
        floats = [builder.gep(start, [at.type(part)]) for start in starts for part in (0, 1)]
        total = eight([0.0] * 8)
        for i, pointer in enumerate(floats):
            column = builder.load(builder.gep(matrix, [at.type(i)]), align=4, typ=eight)
            spread = code.splat(builder.load(pointer, typ=ir.FloatType()))
            low = builder.shuffle_vector(spread, spread, ir.VectorType(ir.IntType(32), 8)([0] * 8))
            total = code.plus_product(total, column, low)
        for i, pointer in enumerate(floats):
            builder.store(builder.extract_element(total, ir.IntType(32)(i)), pointer)

    return described
