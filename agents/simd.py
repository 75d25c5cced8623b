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
ROWS = 4  # that share each load of a weight

# Given (table, stride, x, y, count, floor), with the table's rows `stride` apart, for each row r of
# x and y and each lane j, over the first `count` entries of x:
#     y[r, j] = max(floor, table[0, j] + x[r, 0] * table[1, j] + x[r, 1] * table[2, j] + ...)
Affine = Callable[[Singles, int, Singles, Singles, int, float], None]


def _affine(rows: int, lanes: int) -> Affine:
    vector = ir.VectorType(ir.FloatType(), lanes)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, stride, _, _, count, floor = arguments
        table, x, y = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2, 3)
        )

        def lanes_at(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        def row_of(array: Any, row: int) -> Any:
            offset = builder.mul(builder.extract_value(array.strides, 0), stride.type(row))
            return cgutils.pointer_add(builder, array.data, offset)

        def copies(value: Any) -> Any:
            single = builder.insert_element(ir.Constant(vector, None), value, stride.type(0))
            return builder.shuffle_vector(single, single, first_lane)

        biases = builder.load(lanes_at(table.data), align=4)
        totals = [cgutils.alloca_once_value(builder, biases) for _ in range(rows)]
        inputs = [row_of(x, row) for row in range(rows)]
        with cgutils.for_range(builder, count) as loop:
            offset = builder.mul(builder.add(loop.index, stride.type(1)), stride)
            weights = builder.load(lanes_at(builder.gep(table.data, [offset])), align=4)
            for row, total in zip(inputs, totals, strict=True):
                term = builder.fmul(copies(builder.load(builder.gep(row, [loop.index]))), weights)
                builder.store(builder.fadd(builder.load(total), term), total)
        for row, total in enumerate(totals):
            value, least = builder.load(total), copies(floor)
            value = builder.select(builder.fcmp_ordered("<", value, least), least, value)
            builder.store(value, lanes_at(row_of(y, row)), align=4)

    def typed(_: Any, table: Any, stride: Any, x: Any, y: Any, count: Any, floor: Any) -> Any:
        return types.void(table, types.intp, x, y, types.intp, types.float32), build

    return cast(Affine, intrinsic(typed))


# The wide forms have enough independent sums to keep the adders busy.
one_narrow, one_wide = _affine(1, LANES), _affine(1, 4 * LANES)
block_narrow, block_wide = _affine(ROWS, LANES), _affine(ROWS, 4 * LANES)
