"""Eight channels as one float64 value in a kernel, so that a state can stay in registers.

LLVM splits the vector into whatever the processor has. "Rows" are a tuple of such values, and
arithmetic on them is unrolled. Arrays are contiguous, addressed by flat offset, and unchecked.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

# The decorator drops the first parameter, which a type checker cannot see.
_intrinsic: Any = intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract",)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("Lanes")


def _repeated(builder: Any, value: Any) -> Any:
    word = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, word(0))
    return builder.shuffle_vector(first, first, ir.VectorType(word, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


class _Memory:
    """Emits reads and writes of the first `count` lanes of a float32 or float64 array."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, count: Any) -> None:
        self.builder, self.data = builder, context.make_array(kind)(context, builder, array).data
        self.stored = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
        self.suffix = f"v{WIDTH}f{kind.dtype.bitwidth}.p0"
        self.alignment = ir.IntType(32)(kind.dtype.bitwidth // 8)
        numbers = ir.VectorType(count.type, WIDTH)([count.type(lane) for lane in range(WIDTH)])
        self.mask = builder.icmp_signed("<", numbers, _repeated(builder, count))

    def read(self, offset: Any) -> Any:
        arguments = self._address(offset), self.alignment, self.mask, self.stored(None)
        value = _call(self.builder, f"llvm.masked.load.{self.suffix}", self.stored, *arguments)
        return self.builder.fpext(value, _VECTOR)

    def write(self, offset: Any, value: Any) -> None:
        value = self.builder.fptrunc(value, self.stored)
        arguments = value, self._address(offset), self.alignment, self.mask
        _call(self.builder, f"llvm.masked.store.{self.suffix}", ir.VoidType(), *arguments)

    def _address(self, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.data, [offset]), self.stored.as_pointer())


def _offsets(builder: Any, first: Any, stride: Any, count: int) -> list[Any]:
    return [builder.add(first, builder.mul(stride, stride.type(row))) for row in range(count)]


@_intrinsic
def load(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """`count` values from `offset` on, and zeros in the other lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _Memory(context, builder, array, values[0], values[2]).read(values[1])

    return _LANES(array, types.intp, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, offset: Any, count: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _Memory(context, builder, array, values[0], values[2]).write(values[1], values[3])

    return types.void(array, types.intp, types.intp, value), generate


@_intrinsic
def load_rows(typing: Any, array: Any, offset: Any, count: Any, stride: Any, like: Any) -> Any:
    """As many rows, `stride` apart, as the tuple `like` has items."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = _Memory(context, builder, array, values[0], values[2])
        offsets = _offsets(builder, values[1], values[3], len(like))
        return cgutils.pack_array(builder, [memory.read(at) for at in offsets])

    rows = types.UniTuple(_LANES, len(like))
    return rows(array, types.intp, types.intp, types.intp, like), generate


@_intrinsic
def store_rows(typing: Any, array: Any, offset: Any, count: Any, stride: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory = _Memory(context, builder, array, values[0], values[2])
        for row, at in enumerate(_offsets(builder, values[1], values[3], len(rows))):
            memory.write(at, builder.extract_value(values[4], row))

    return types.void(array, types.intp, types.intp, types.intp, rows), generate


@_intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start to bring a value into the second cache. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, word = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, word(0), word(2), word(1))

    return types.void(array, types.intp), generate


@_intrinsic
def scale(typing: Any, value: Any, factor: Any) -> Any:
    """value · factor, for a number `factor`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], _repeated(builder, values[1]), flags=_FUSED)

    return _LANES(value, types.float64), generate


@_intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=_FUSED)

    return _LANES(first, second), generate


def _sum_of_products(builder: Any, firsts: Any, seconds: Any) -> Any:
    total, *terms = (builder.fmul(*p, flags=_FUSED) for p in zip(firsts, seconds, strict=True))
    for term in terms:
        total = builder.fadd(total, term, flags=_FUSED)
    return total


@_intrinsic
def dot(typing: Any, first: Any, second: Any) -> Any:
    """Σ first[i] · second[i] over rows, in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _sum_of_products(builder, *(cgutils.unpack_tuple(builder, v) for v in values))

    return _LANES(first, second), generate


@_intrinsic
def transform(typing: Any, array: Any, offset: Any, down: Any, across: Any, rows: Any) -> Any:
    """M · rows, where M[i, j] fills the lanes at offset + i · down + j · across."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = _Memory(context, builder, array, values[0], values[1].type(WIDTH))
        vector, result = cgutils.unpack_tuple(builder, values[4]), []
        for first in _offsets(builder, values[1], values[2], len(rows)):
            entries = [memory.read(at) for at in _offsets(builder, first, values[3], len(rows))]
            result.append(_sum_of_products(builder, entries, vector))
        return cgutils.pack_array(builder, result)

    return rows(array, types.intp, types.intp, types.intp, rows), generate


@_intrinsic
def add_scaled(typing: Any, rows: Any, others: Any, factor: Any) -> Any:
    """rows[i] + others[i] · factor, for lanes `factor`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, v) for v in values[:2]), strict=True)
        sums = [
            builder.fadd(row, builder.fmul(other, values[2], flags=_FUSED), flags=_FUSED)
            for row, other in pairs
        ]
        return cgutils.pack_array(builder, sums)

    return rows(rows, others, factor), generate


@_intrinsic
def sum_over_lanes(typing: Any, first: Any, second: Any, count: Any) -> Any:
    """Σ first · second over the first `count` lanes, as a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products, total, index = builder.fmul(*values[:2]), ir.DoubleType()(0), values[2].type
        for lane in map(index, range(WIDTH)):
            used = builder.icmp_signed("<", lane, values[2])
            term = builder.select(used, builder.extract_element(products, lane), total.type(0))
            total = builder.fadd(total, term)
        return total

    return types.float64(first, second, types.intp), generate


def _size(builder: Any, value: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, value)


@_intrinsic
def finite_or_zero(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _repeated(builder, ir.DoubleType()(float("inf")))
        finite = builder.fcmp_ordered("<", _size(builder, values[0]), limit)
        return builder.select(finite, values[0], _VECTOR(None))

    return _LANES(value), generate


@_intrinsic
def flush(typing: Any, rows: Any) -> Any:
    """Zero what is below 1e-300: a decay can stick among the subnormal numbers, which are slow."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _repeated(builder, ir.DoubleType()(1e-300))
        kept = [
            builder.select(
                builder.fcmp_ordered("<", _size(builder, row), limit), row.type(None), row
            )
            for row in cgutils.unpack_tuple(builder, values[0])
        ]
        return cgutils.pack_array(builder, kept)

    return rows(rows), generate
