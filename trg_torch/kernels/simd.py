"""The two innermost loops, on LLVM vectors: numba does not keep their sums in registers.

LLVM splits a vector into whatever the processor has. Arrays are contiguous and unchecked.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The decorator drops the first parameter, which a type checker cannot see.
_intrinsic: Any = intrinsic

LANES = 16
TILE = 64


class _Vectors:
    """Emits code that sees float32 arrays as rows of `width` values."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, width: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(ir.FloatType(), width)
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def item(self, array: Any, index: Any) -> Any:
        return self.builder.load(self.builder.gep(array, [index]))

    def spread(self, array: Any, index: Any) -> Any:
        value, word = self.item(array, index), ir.IntType(32)
        first = self.builder.insert_element(self.kind(None), value, word(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(word, self.kind.count)(None))

    def load(self, array: Any, row: Any) -> Any:
        return self.builder.load(self._address(array, row), align=4, typ=self.kind)

    def store(self, value: Any, array: Any, row: Any) -> None:
        self.builder.store(value, self._address(array, row), align=4)

    def _address(self, array: Any, row: Any) -> Any:
        offset = self.builder.mul(row, row.type(self.kind.count))
        return self.builder.bitcast(self.builder.gep(array, [offset]), self.kind.as_pointer())


@_intrinsic
def subtract_neighbours(
    typing: Any, out: Any, p: Any, other: Any, weight: Any, row: Any, start: Any, stop: Any
) -> Any:
    """out[row] = p[row] − Σ weight[e] · p[other[e]] for e from start to stop, on LANES values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = _Vectors(context, builder, signature, values, LANES)
        out, p, other, weight, row, start, stop = v.arguments
        total = cgutils.alloca_once_value(builder, v.load(p, row))
        with cgutils.for_range(builder, stop, start) as loop:
            node = builder.sext(v.item(other, loop.index), row.type)
            term = builder.fmul(v.spread(weight, loop.index), v.load(p, node))
            builder.store(builder.fsub(builder.load(total), term), total)
        v.store(builder.load(total), out, row)

    return types.void(out, p, other, weight, types.intp, types.intp, types.intp), generate


@_intrinsic
def squared_gaps(
    typing: Any, out: Any, tiles: Any, point: Any, tile: Any, first: Any, count: Any
) -> Any:
    """out[tile] = Σ (tiles[first + c] − point[c])² for c below count, on TILE values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = _Vectors(context, builder, signature, values, TILE)
        out, tiles, point, tile, first, count = v.arguments
        total = cgutils.alloca_once_value(builder, v.kind(None))
        with cgutils.for_range(builder, count) as loop:
            row = v.load(tiles, builder.add(first, loop.index))
            gap = builder.fsub(row, v.spread(point, loop.index))
            square = builder.fmul(gap, gap, flags=("contract",))
            builder.store(builder.fadd(builder.load(total), square, flags=("contract",)), total)
        v.store(builder.load(total), out, tile)

    return types.void(out, tiles, point, types.intp, types.intp, types.intp), generate
