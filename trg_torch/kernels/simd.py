"""The innermost loops, on LLVM vectors: numba does not keep their sums in registers.

LLVM splits a vector into whatever the processor has. The float64 loops fix the order of their
sums and fuse nothing, so they give the same bits on each. Arrays are contiguous and unchecked.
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
ROW_WIDTHS = (4, 8, 12, 16)
STRIP = 48  # holds whole rows of each of those widths

_FLOAT, _DOUBLE, _WORD, _INDEX = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSED = ("contract",)


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The call's values, with each array as a pointer to its data."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


class _VectorEmitter:
    """Emits code that sees arrays as rows of `width` values, and computes in `element`s."""

    def __init__(self, builder: Any, element: Any, width: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(element, width)

    def item(self, array: Any, index: Any) -> Any:
        return self.builder.load(self.builder.gep(array, [index]))

    def spread(self, value: Any) -> Any:
        first = self.builder.insert_element(self.kind(None), value, _WORD(0))
        return self._shuffled(first, [0] * self.kind.count)

    def load(self, array: Any, row: Any) -> Any:
        stored = ir.VectorType(array.type.pointee, self.kind.count)
        value = self.builder.load(self._address(array, row), align=4, typ=stored)
        return value if stored == self.kind else self.builder.fpext(value, self.kind)

    def store(self, value: Any, array: Any, row: Any) -> None:
        self.builder.store(value, self._address(array, row), align=4)

    def accumulator(self) -> Any:
        return cgutils.alloca_once_value(self.builder, self.kind(None))

    def add_product(self, total: Any, a: Any, b: Any, flags: tuple[str, ...] = ()) -> None:
        product = self.builder.fmul(a, b, flags=flags)
        self.builder.store(self.builder.fadd(self.builder.load(total), product, flags=flags), total)

    def sum(self, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            low, high = (self._shuffled(value, list(range(at, at + half))) for at in (0, half))
            value = self.builder.fadd(low, high)
        return self.builder.extract_element(value, _WORD(0))

    def _shuffled(self, value: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(value, value, ir.VectorType(_WORD, len(lanes))(lanes))

    def _address(self, array: Any, row: Any) -> Any:
        start = self.builder.gep(array, [self.builder.mul(row, _INDEX(self.kind.count))])
        stored = ir.VectorType(array.type.pointee, self.kind.count)
        return self.builder.bitcast(start, stored.as_pointer())


def _sum_squared_gaps(v: _VectorEmitter, a: Any, b: Any, first: Any, last: Any) -> Any:
    """Σ (a − b)² over the rows `first` to `last`."""
    total = v.accumulator()
    with cgutils.for_range(v.builder, last, first) as loop:
        gap = v.builder.fsub(v.load(a, loop.index), v.load(b, loop.index))
        v.add_product(total, gap, gap)
    return v.sum(v.builder.load(total))


@_intrinsic
def exact_squared_distance(typing: Any, a: Any, i: Any, b: Any, j: Any, width: Any) -> Any:
    """|a[i] − b[j]|² in float64, for rows of `width` float32 or float64 values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, i, b, j, width = _arguments(context, builder, signature, values)
        a, b = builder.gep(a, [builder.mul(i, width)]), builder.gep(b, [builder.mul(j, width)])
        vectors = builder.udiv(width, _INDEX(LANES))
        most = _sum_squared_gaps(_VectorEmitter(builder, _DOUBLE, LANES), a, b, _INDEX(0), vectors)
        done = builder.mul(vectors, _INDEX(LANES))
        rest = _sum_squared_gaps(_VectorEmitter(builder, _DOUBLE, 1), a, b, done, width)
        return builder.fadd(most, rest)

    return types.float64(a, types.int64, b, types.int64, types.int64), generate


@_intrinsic
def rough_squared_distance(typing: Any, a: Any, i: Any, b: Any, j: Any, count: Any) -> Any:
    """Σ (a.flat[i + c] − b.flat[j + c])² in float32, for c below `count`, a multiple of LANES."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, i, b, j, count = _arguments(context, builder, signature, values)
        v, vectors = _VectorEmitter(builder, _FLOAT, LANES), builder.udiv(count, _INDEX(LANES))
        return _sum_squared_gaps(v, builder.gep(a, [i]), builder.gep(b, [j]), _INDEX(0), vectors)

    return types.float32(a, types.int64, b, types.int64, types.int64), generate


@_intrinsic
def tile_squared_distances(
    typing: Any, out: Any, tile: Any, tiles: Any, first: Any, point: Any, at: Any, count: Any
) -> Any:
    """out[tile] = Σ (tiles[first + c] − point.flat[at + c])² for c below count, on TILE values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, tile, tiles, first, point, at, count = _arguments(context, builder, signature, values)
        v = _VectorEmitter(builder, _FLOAT, TILE)
        total = v.accumulator()
        with cgutils.for_range(builder, count) as loop:
            row = v.load(tiles, builder.add(first, loop.index))
            gap = builder.fsub(row, v.spread(v.item(point, builder.add(at, loop.index))))
            v.add_product(total, gap, gap, _FUSED)
        v.store(builder.load(total), out, tile)

    index = types.int64
    return types.void(out, index, tiles, index, point, index, index), generate


@_intrinsic
def lanes_within(
    typing: Any, squares: Any, reach: Any, tile: Any, least: Any, most: Any, slack: Any
) -> Any:
    """A bit for each of a tile's values with squares ≤ (clip(own, least, most) + slack)²."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        squares, reach, tile, *scalars = _arguments(context, builder, signature, values)
        v = _VectorEmitter(builder, _FLOAT, TILE)
        least, most, slack = map(v.spread, scalars)
        limit = v.load(reach, tile)
        limit = builder.select(builder.fcmp_ordered(">", limit, least), limit, least)
        limit = builder.select(builder.fcmp_ordered("<", limit, most), limit, most)
        limit = builder.fadd(limit, slack)
        within = builder.fcmp_ordered("<=", v.load(squares, tile), builder.fmul(limit, limit))
        return builder.bitcast(within, _INDEX)

    real = types.float32
    return types.int64(squares, reach, types.int64, real, real, real), generate


@_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _subtract_from_row(builder: Any, lanes: int, row: Any, out: Any, p: Any, matrix: Any) -> None:
    start, other, weight = matrix
    # In equal parts of a power of two, which never straddle a cache line.
    v = _VectorEmitter(builder, _DOUBLE, lanes & -lanes)
    totals = [v.accumulator() for _ in range(lanes // v.kind.count)]

    def parts(node: Any) -> list[Any]:
        first = builder.mul(node, _INDEX(len(totals)))
        return [builder.add(first, _INDEX(part)) for part in range(len(totals))]

    stop = v.item(start, builder.add(row, _INDEX(1)))
    with cgutils.for_range(builder, stop, v.item(start, row)) as entry:
        factor = v.spread(v.item(weight, entry.index))
        neighbour = builder.sext(v.item(other, entry.index), _INDEX)
        for total, part in zip(totals, parts(neighbour), strict=True):
            v.add_product(total, factor, v.load(p, part))
    for total, part in zip(totals, parts(row), strict=True):
        v.store(builder.fsub(v.load(p, part), builder.load(total)), out, part)


@_intrinsic
def subtract_neighbours(
    typing: Any, out: Any, p: Any, width: Any, rows: Any, start: Any, other: Any, weight: Any
) -> Any:
    """out = p − W p, for `rows` float64 rows of a `width` in ROW_WIDTHS, and W in CSR form."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, p, width, rows, start, other, weight = _arguments(context, builder, signature, values)
        for lanes in ROW_WIDTHS:
            with (
                builder.if_then(builder.icmp_signed("==", width, _INDEX(lanes))),
                cgutils.for_range(builder, rows) as row,
            ):
                _subtract_from_row(builder, lanes, row.index, out, p, (start, other, weight))

    return types.void(out, p, types.int64, types.int64, start, other, weight), generate


@_intrinsic
def strip_dot(typing: Any, out: Any, a: Any, b: Any, strips: Any) -> Any:
    """out = Σ a · b over `strips` runs of STRIP float64 values, for each position of a strip."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, a, b, strips = _arguments(context, builder, signature, values)
        v = _VectorEmitter(builder, _DOUBLE, STRIP)
        total = v.accumulator()
        with cgutils.for_range(builder, strips) as loop:
            v.add_product(total, v.load(a, loop.index), v.load(b, loop.index))
        v.store(builder.load(total), out, _INDEX(0))

    return types.void(out, a, b, types.int64), generate


@_intrinsic
def strip_add_scaled(typing: Any, out: Any, a: Any, factors: Any, b: Any, strips: Any) -> Any:
    """out = a + factors · b over `strips` runs, with a factor for each position of a strip."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, a, factors, b, strips = _arguments(context, builder, signature, values)
        v = _VectorEmitter(builder, _DOUBLE, STRIP)
        factor = v.load(factors, _INDEX(0))
        with cgutils.for_range(builder, strips) as loop:
            scaled = builder.fmul(factor, v.load(b, loop.index))
            v.store(builder.fadd(v.load(a, loop.index), scaled), out, loop.index)

    return types.void(out, a, factors, b, types.int64), generate
