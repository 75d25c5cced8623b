"""What kernels need and Numba lacks, in LLVM: atomic cells, and a call to pass around."""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(64)
_THUNK = ir.FunctionType(_INT, [_INT] * 3)  # (data, first, end), to 1 if the kernel raised
_intrinsic: Callable[[Any], Any] = intrinsic


def _cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@_intrinsic
def load(_: Any, cells: Any, index: Any) -> Any:
    """Return `cells[index]`, and see all that was written before it was."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, signature, values), "acquire", 8)

    return types.int64(cells, types.intp), build


@_intrinsic
def add(_: Any, cells: Any, index: Any, amount: Any) -> Any:
    """Add to `cells[index]` in one step."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = _cell(context, builder, signature, values)
        return builder.atomic_rmw("add", cell, values[2], "acq_rel")

    return types.int64(cells, types.intp, types.int64), build


@_intrinsic
def swap(_: Any, cells: Any, index: Any, old: Any, new: Any) -> Any:
    """Set `cells[index]` to `new` if it is still `old`, and tell whether it was."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = _cell(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(cell, *values[2:], "acq_rel", "acquire"), 1)

    return types.boolean(cells, types.intp, types.int64, types.int64), build


@_intrinsic
def give_way(_: Any) -> Any:
    """Let another thread run, if one is waiting for this core."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = "SwitchToThread" if os.name == "nt" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.int32(), build


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), build


@_intrinsic
def count_ones(_: Any, bits: Any) -> Any:
    """Return how many bits are set."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.int64), build


@_intrinsic
def copy(_: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy the first entries of a contiguous array to another, with no check of their lengths."""
    if not (source.layout == target.layout == "C" and source.dtype == target.dtype):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        ours = context.make_array(source)(context, builder, values[0])
        theirs = context.make_array(target)(context, builder, values[1])
        cgutils.raw_memcpy(builder, theirs.data, ours.data, values[2], ours.itemsize)

    return types.void(source, target, types.intp), build


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a value whose arrays have no reference count, for which threads would contend."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for index, part in enumerate(getattr(kind, "types", ())):  # of a tuple
        own = _borrowed(context, builder, part, builder.extract_value(value, index))
        value = builder.insert_value(value, own, index)
    return value


@_intrinsic
def closure(_: Any, address: Any, arguments: Any) -> Any:
    """Bind the kernel at `address` to all its arguments but the range, for `call`.

    The result is good until the calling kernel returns, since it lives on that one's stack.
    """
    kinds = (types.int64, types.int64, *arguments)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound = [values[0], _borrowed(context, builder, arguments, values[1])]
        data = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, bound))

        thunk = ir.Function(builder.module, _THUNK, builder.module.get_unique_name("thunk"))
        thunk.linkage = "internal"
        inner = ir.IRBuilder(thunk.append_basic_block())
        stored = inner.load(inner.inttoptr(thunk.args[0], data.type))
        pointer = context.call_conv.get_function_type(types.none, kinds).as_pointer()
        function = inner.inttoptr(inner.extract_value(stored, 0), pointer)
        given = [*thunk.args[1:], *cgutils.unpack_tuple(inner, inner.extract_value(stored, 1))]
        status, _ = context.call_conv.call_function(inner, function, types.none, kinds, given)
        inner.ret(inner.zext(status.is_error, _INT))

        pair = [builder.ptrtoint(thunk, _INT), builder.ptrtoint(data, _INT)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.int64, 2)(types.int64, arguments), build


@_intrinsic
def call(_: Any, thunk: Any, data: Any, first: Any, end: Any) -> Any:
    """Run a closure on a range of rows, and return 1 if it raised."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _THUNK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), build
