"""SIMD vectors: a fixed number of floats on which the processor works at once.

Numba turns a short loop into scalar code, and keeps a long one's running sums in memory. A vector
stays in registers. Its arithmetic gives each entry the bits that a loop would, however wide the
processor is. A comparison gives an integer, whose bit n is set if it holds for entry n.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from closecall.envs.jit.kernels import inner

Vector: TypeAlias = Any

_numba: Any = extending
_intrinsic: Callable[[Any], Any] = _numba.intrinsic(prefer_literal=True)


class _Vector(types.Type):
    def __init__(self, entry: Any, width: int) -> None:
        self.entry, self.width = entry, width
        self.lanes = 1 << (width - 1).bit_length()  # LLVM breaks other sizes up at every branch
        super().__init__(f"Vector({entry} x {width})")


@_numba.register_model(_Vector)
class _Model(_numba.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        entry = manager.lookup(kind.entry).get_value_type()
        super().__init__(manager, kind, ir.VectorType(entry, kind.lanes))


def _pick(builder: Any, a: Any, b: Any, places: Any) -> Any:
    """Return some of the entries of `a` and, numbered on from those, of `b`."""
    chosen = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places))
    return builder.shuffle_vector(a, b, chosen)


def _resized(builder: Any, value: Any, size: int) -> Any:
    """Return a vector cut short, or filled up with entries that nothing may read."""
    unset, count = ir.Constant(value.type, ir.Undefined), value.type.count
    return _pick(builder, value, unset, [min(place, count) for place in range(size)])


def _broadcast(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return vectors as they are, and numbers as vectors of copies."""
    like, vectors = _kind_of(*kinds), []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, like.entry)
            one = builder.bitcast(number, ir.VectorType(number.type, 1))
            value = _pick(builder, one, one, [0] * like.lanes)
        vectors.append(value)
    return vectors


def _kind_of(*kinds: Any) -> Any:
    """Return the one kind of vector among some vectors and numbers, or None."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return vectors.pop() if len(vectors) == 1 and isinstance(next(iter(vectors)), _Vector) else None


def _place(context: Any, builder: Any, signature: Any, values: Any, kind: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    pointer = ir.VectorType(data.type.pointee, kind.width).as_pointer()
    return builder.bitcast(builder.gep(data, [values[1]]), pointer)


@_intrinsic
def take(_: Any, array: Any, first: Any, width: Any) -> Any:
    """Return `array[first : first + width]`. The width is a constant, and no bound is checked."""
    if not isinstance(width, types.IntegerLiteral) or (array.layout, array.ndim) != ("C", 1):
        return None
    kind = _Vector(array.dtype, width.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_place(context, builder, signature, values, kind), align=1)
        return _resized(builder, loaded, kind.lanes)

    return kind(array, types.intp, width), build


@_intrinsic
def put(_: Any, array: Any, first: Any, entries: Any) -> Any:
    """Write a vector into an array, from `first` on."""
    if (array.layout, array.ndim, array.dtype) != ("C", 1, entries.entry):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _place(context, builder, signature, values, entries)
        builder.store(_resized(builder, values[2], entries.width), place, align=1)

    return types.void(array, types.intp, entries), build


@_intrinsic
def where(_: Any, bits: Any, a: Any, b: Any) -> Any:
    """Return the entries of `a` whose bits are set, and the others of `b`. One may be a number."""
    kind = _kind_of(a, b)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = builder.trunc(values[0], ir.IntType(kind.lanes))
        mask = builder.bitcast(own, ir.VectorType(ir.IntType(1), kind.lanes))
        return builder.select(mask, *_broadcast(context, builder, signature.args[1:], values[1:]))

    return kind(types.int64, a, b), build


@_intrinsic
def convert(_: Any, entries: Any, precision: Any) -> Any:
    """Return a vector of float32 as `np.float64`, or the reverse."""
    kind = _Vector(precision.instance_type, entries.width)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        change = builder.fpext if kind.entry == types.float64 else builder.fptrunc
        return change(values[0], context.get_value_type(kind))

    return kind(entries, precision), build


def _fold(neutral: float, join: Callable[[Any, Any, Any], Any]) -> Any:
    """Make a function that joins a vector's halves, again and again, until one number is left."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, value = signature.args[0].width, values[0]
        size = value.type.count
        padding = ir.Constant(value.type, [neutral] * size)
        value = _pick(builder, value, padding, [n if n < width else size for n in range(size)])
        while size := size // 2:
            halves = (_pick(builder, value, value, range(at, at + size)) for at in (0, size))
            value = join(builder, *halves)
        return builder.extract_element(value, cgutils.int32_t(0))

    return _intrinsic(lambda _, entries: (entries.entry(entries), build))


total = _fold(0.0, lambda builder, a, b: builder.fadd(a, b))
least = _fold(math.inf, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
most = _fold(-math.inf, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _arithmetic(function: Any, instruction: str) -> None:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_broadcast(context, builder, signature.args, values))

    _operator(function, lambda a, b: _kind_of(a, b), build)


def _comparison(function: Any, sign: str) -> None:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        mask = compare(sign, *_broadcast(context, builder, signature.args, values))
        width = _kind_of(*signature.args).width
        bits = builder.bitcast(_resized(builder, mask, width), ir.IntType(width))
        return builder.zext(bits, ir.IntType(64))

    _operator(function, lambda a, b: _kind_of(a, b) and types.int64, build)


def _operator(function: Any, result: Any, build: Any) -> None:
    _numba.type_callable(function)(lambda _: result)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        _numba.lower_builtin(function, *kinds)(build)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _sign)


@_intrinsic
def entry(_: Any, entries: Any, number: Any) -> Any:
    """Return one of a vector's entries."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return entries.entry(entries, types.intp), build


@_intrinsic
def sqrt(_: Any, entries: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.sqrt.v{entries.lanes}f{entries.entry.bitwidth}"
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return entries(entries), build


@inner
def within(entries: Vector, bound: float) -> Vector:
    """Return the entries clipped to ±`bound`."""
    return where(entries < -bound, -bound, where(entries > bound, bound, entries))


@inner
def magnitude(entries: Vector) -> Vector:
    return where(entries < 0.0, 0.0 - entries, entries)


@inner
def exp(powers: Vector) -> Vector:
    """Return e to float64 powers of at most 0, to within 1e-13."""
    small = where(powers < -256.0, -256.0, powers) * (1 / 256)
    series = small * (1 / 40320) + 1 / 5040
    for factor in 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0:
        series = series * small + factor
    for _ in range(8):
        series = series * series
    return series
