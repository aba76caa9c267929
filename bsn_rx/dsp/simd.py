"""Short float32 vectors for kernels, with +, - and *.

Numba vectorises long loops well. Ours are 8 to 100 numbers long, where its overlap checks and
remainder loops cost more than the arithmetic. LLVM maps these vectors onto whatever the processor
has. A vector's width is given by the length of a tuple, `lanes`, as that is known when compiling.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# An intrinsic is called without its first parameter, which type checkers cannot follow.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
# A typing function's answer: the signature and the code generator.
_Typed = tuple[Any, Callable[..., Any]] | None


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"float32x{width}")
        self.width, self.ir = width, ir.VectorType(_FLOAT, width)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.ir)


def lanes_of(width: int) -> tuple[int, ...]:
    return (0,) * width


def aligned_zeros(*shape: int) -> np.ndarray:
    """float32 that starts on a cache line. A vector that straddles two costs two loads."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


def _address(context: Any, builder: Any, array_type: Any, values: Any, to: Any) -> Any:
    array, at = values[:2]
    data = context.make_array(array_type)(context, builder, array).data
    first = builder.gep(builder.bitcast(data, to.element.as_pointer()), [at])
    return builder.bitcast(first, to.as_pointer())


def _holds_floats(array: Any) -> bool:
    return array.layout == "C" and array.dtype in (types.float32, types.complex64)


def _shuffle(builder: Any, vector: Any, order: Sequence[int], second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


@intrinsic
def load(_typing: Any, array: Any, at: Any, lanes: Any) -> _Typed:
    """From the `at`-th real number of a contiguous array, whatever its shape.

    An int16 array is read as samples with full scale at 1. Bounds are unchecked.
    """
    vector, shorts = _Vector(len(lanes)), array.layout == "C" and array.dtype == types.int16

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if not shorts:
            return builder.load(_address(context, builder, array, values, vector.ir), align=4)
        stored = ir.VectorType(ir.IntType(16), vector.width)
        numbers = builder.load(_address(context, builder, array, values, stored), align=2)
        return builder.fmul(builder.sitofp(numbers, vector.ir), vector.ir([2.0**-15] * len(lanes)))

    return (vector(array, types.intp, lanes), generate) if shorts or _holds_floats(array) else None


@intrinsic
def store(_typing: Any, array: Any, at: Any, vector: Any) -> _Typed:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values, vector.ir), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, vector), generate) if _holds_floats(array) else None


@intrinsic
def pairs(_typing: Any, even: Any, odd: Any, lanes: Any) -> _Typed:
    """The two numbers in turn, in every lane."""
    vector = _Vector(len(lanes))

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        both = builder.insert_element(vector.ir(None), values[0], _INDEX(0))
        both = builder.insert_element(both, values[1], _INDEX(1))
        return _shuffle(builder, both, [lane % 2 for lane in range(vector.width)])

    return vector(types.float32, types.float32, lanes), generate


@intrinsic
def splat(_typing: Any, value: Any, lanes: Any) -> _Typed:
    """One number in every lane."""
    vector = _Vector(len(lanes))

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(vector.ir(None), values[0], _INDEX(0))
        return _shuffle(builder, first, [0] * vector.width)

    return vector(types.float32, lanes), generate


@intrinsic
def skipping(_typing: Any, count: Any, lanes: Any) -> _Typed:
    """0 in the first `count` lanes, and 1 in the rest."""
    vector = _Vector(len(lanes))

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(vector.ir(None), values[0], _INDEX(0))
        counts = _shuffle(builder, first, [0] * vector.width)
        past = builder.fcmp_ordered(">=", vector.ir([*map(float, range(vector.width))]), counts)
        return builder.select(past, vector.ir([1.0] * vector.width), vector.ir(None))

    return vector(types.float32, lanes), generate


@intrinsic
def magnitude(_typing: Any, vector: Any) -> _Typed:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(vector.ir, [vector.ir]), f"llvm.fabs.v{vector.width}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), generate


@intrinsic
def swap(_typing: Any, vector: Any) -> _Typed:
    """Exchange the real and imaginary part of each complex number."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], [lane ^ 1 for lane in range(vector.width)])

    return vector(vector), generate


@intrinsic
def between(_typing: Any, vector: Any, low: Any, high: Any) -> _Typed:
    """1 in the lanes where low < vector <= high, else 0."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], values[1])
        inside = builder.and_(above, builder.fcmp_ordered("<=", values[0], values[2]))
        return builder.select(inside, vector.ir([1.0] * vector.width), vector.ir(None))

    return vector(vector, low, high), generate


@intrinsic
def multiply_add(_typing: Any, left: Any, right: Any, addend: Any) -> _Typed:
    """left·right + addend, in one step on processors that have it."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(left.ir, [left.ir] * 3), f"llvm.fmuladd.v{left.width}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return (left(left, right, addend), generate) if left == right == addend else None


@intrinsic
def total(_typing: Any, vector: Any) -> _Typed:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOAT, [_FLOAT, vector.ir])
        name = f"llvm.vector.reduce.fadd.v{vector.width}f32"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [_FLOAT(0), values[0]], fastmath=("reassoc",))

    return types.float32(vector), generate


@intrinsic
def totals(_typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> _Typed:
    """The totals of four 16-lane vectors as one of 4 lanes, in a third of the steps."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def halves(vector: Any, width: int) -> Any:
            low, high = range(width), range(width, 2 * width)
            return builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))

        def neighbours(left: Any, right: Any) -> Any:
            # This order stays within 128-bit lanes, where shuffles are cheap.
            even = [0, 2, 8, 10, 4, 6, 12, 14]
            parts = (_shuffle(builder, left, [at + odd for at in even], right) for odd in (0, 1))
            return builder.fadd(*parts)

        a, b, c, d = (halves(vector, 8) for vector in values)
        return halves(neighbours(neighbours(a, b), neighbours(c, d)), 4)

    vectors = first, second, third, fourth
    return (_Vector(4)(*vectors), generate) if {each.width for each in vectors} == {16} else None


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> _Typed:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values)

        return left(left, right), generate

    # Numba wants the two functions' parameters to be the same, annotations included.
    @overload(symbol)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, _Vector) and left == right else None


for _symbols, _instruction in [
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul,), "fmul"),
]:
    for _symbol in _symbols:
        _define(_symbol, _instruction)
