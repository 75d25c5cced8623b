"""The inner loop of a network's layer, written in LLVM vectors.

Numba keeps a loop's running sums in memory, and these stay in registers. LLVM lowers the vectors
to whatever the processor has, and each lane does the same multiplications and additions in the
same order, so the width of the machine does not change a bit.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from closecall.envs.arrays import Singles

LANES = 16

# Given (table, stride, x, y), with the table's rows `stride` apart, for each lane j:
#     y[j] = table[0, j] + x[0] * table[1, j] + x[1] * table[2, j] + ...
Affine = Callable[[Singles, int, Singles, Singles], None]


def _affine(lanes: int) -> Affine:
    vector = ir.VectorType(ir.FloatType(), lanes)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    floats = types.Array(types.float32, 1, "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        stride = arguments[1]
        table, x, y = (
            context.make_array(floats)(context, builder, arguments[n]) for n in (0, 2, 3)
        )

        def lanes_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        zero, one = stride.type(0), stride.type(1)
        total = cgutils.alloca_once_value(builder, builder.load(lanes_at(table, zero), align=4))
        with cgutils.for_range(builder, x.nitems) as loop:
            row = lanes_at(table, builder.mul(builder.add(loop.index, one), stride))
            value = builder.load(builder.gep(x.data, [loop.index]))
            single = builder.insert_element(ir.Constant(vector, None), value, zero)
            copies = builder.shuffle_vector(single, single, first_lane)
            term = builder.fmul(copies, builder.load(row, align=4))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), lanes_at(y, zero), align=4)

    def typed(context: Any, table: Any, stride: Any, x: Any, y: Any) -> Any:
        return types.void(floats, types.intp, floats, floats), build

    return cast(Affine, intrinsic(typed))


affine = _affine(LANES)
wide_affine = _affine(4 * LANES)  # enough independent sums to keep the adders busy
