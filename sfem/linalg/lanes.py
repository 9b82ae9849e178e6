"""A compiled value that holds one double per sample, so that each instruction serves several samples.

The explicit LLVM vector type keeps it in a register. Compiled code addresses flat arrays in units of
whole values: `load(array, i)` reads `array[i * LANES : (i + 1) * LANES]`, without bounds checks.
Numba's cache does not notice changes to this file: delete `__pycache__` after editing it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

from sfem.arrays import Floats
from sfem.compiling import compiled

_WIDE = "+avx512f" in (numba.config.CPU_FEATURES or codegen.get_host_cpu_features())
LANES = 8 if _WIDE else 4
# The side of the block of products that fits in the registers: 32 with AVX-512, otherwise 16.
TILE = 4 if _WIDE else 3

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


def kernel(function: Callable[..., Any]) -> Any:
    """As `compiled`, for code that allocates nothing and so needs no reference counts in its loops."""
    return compiled(function, _nrt=False)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"lanes{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.none(array, types.int64, _lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, _VECTOR(None), ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), emit


def _of_one_value(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), arguments)

    return _lanes(_lanes), emit


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _of_one_value("fabs")


@intrinsic
def root(_: Any, value: Any) -> Any:
    return _of_one_value("sqrt")


@intrinsic
def from_exponent_bits(_: Any, value: Any) -> Any:
    """The power of two whose biased exponent is in the lowest bits of the value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), LANES)
        return builder.bitcast(builder.shl(builder.bitcast(arguments[0], bits), bits([52] * LANES)), _VECTOR)

    return _lanes(_lanes), emit


@intrinsic
def if_less(_: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `left < right`, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


@intrinsic
def tile_products(_: Any, left: Any, left_view: Any, right: Any, right_view: Any, count: Any) -> Any:
    """The scalar products of `TILE` rows of `left` with `TILE` rows of `right`, row by row.

    A view is (start, step between rows, step along a row, rows that exist). Rows beyond those that
    exist repeat the last, so a partial tile reads nothing out of bounds.
    """
    result = types.UniTuple(_lanes, TILE * TILE)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def rows(array_type: Any, array: Any, view: Any) -> tuple[list[Any], Any]:
            start, row_step, step, existing = cgutils.unpack_tuple(builder, view)
            offsets = [start]
            for row in range(1, TILE):
                exists = builder.icmp_signed("<", existing.type(row), existing)
                offsets.append(builder.select(exists, builder.add(offsets[-1], row_step), offsets[-1]))
            return [_address(context, builder, array_type, array, offset) for offset in offsets], step

        left_rows, left_step = rows(left, *arguments[:2])
        right_rows, right_step = rows(right, *arguments[2:4])
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(TILE * TILE)]
        with cgutils.for_range(builder, arguments[4]) as loop:
            left_at, right_at = builder.mul(loop.index, left_step), builder.mul(loop.index, right_step)
            columns = [builder.load(builder.gep(row, [right_at]), align=8) for row in right_rows]
            for i, row in enumerate(left_rows):
                factor = builder.load(builder.gep(row, [left_at]), align=8)
                for total, column in zip(sums[i * TILE : (i + 1) * TILE], columns, strict=True):
                    product = builder.fmul(factor, column, flags=_FUSED)
                    builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
        return context.make_tuple(builder, result, [builder.load(total) for total in sums])

    view = types.UniTuple(types.int64, 4)
    return result(left, view, right, view, types.int64), emit


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=_FUSED)

        return _lanes(_lanes, _lanes), emit

    @overload(python_operator, strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def aligned(*shape: int) -> Floats:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    skip = (-raw.ctypes.data % 64) // 8
    return raw[skip : skip + size].reshape(shape)


def whole_groups(samples: int) -> int:
    """The number of groups of lanes that hold so many samples."""
    return -(-samples // LANES)


def padded(array: Floats, groups: int | None = None) -> Floats:
    """A contiguous array whose last axis fills whole groups of lanes, by repeating the last sample."""
    samples = array.shape[-1]
    width = LANES * (whole_groups(samples) if groups is None else groups)
    if samples == width:
        return np.require(array, float, ["C", "W"])
    result = aligned(*array.shape[:-1], width)
    result[..., :samples], result[..., samples:] = array, array[..., -1:]
    return result
