"""Machine operations that Numba does not reach from plain loops. For use inside kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_LANES = 8


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """The number of set bits of a uint64."""
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def bilinear8(_: Any, flat: Any, start: Any, row: Any, across: Any, down: Any) -> Any:
    """Interpolate all 8 channels of a float32 image at once.

    `start` is the flat index of the top left pixel's first channel, and `row` the length of a row.
    """
    result = types.UniTuple(types.float32, _LANES)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        image, first, stride, along_row, along_column = arguments
        data = context.make_array(flat)(context, builder, image).data
        vector = ir.VectorType(ir.FloatType(), _LANES)

        def load(index: Any) -> Any:
            address = builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
            return builder.load(address, align=4)

        def blend(a: Any, b: Any, share: Any) -> Any:
            one = builder.insert_element(vector(None), share, ir.IntType(32)(0))
            shares = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _LANES)(None))
            return builder.fadd(a, builder.fmul(shares, builder.fsub(b, a)))

        upper, lower = (
            blend(load(left), load(builder.add(left, left.type(_LANES))), along_row)
            for left in (first, builder.add(first, stride))
        )
        value = blend(upper, lower, along_column)
        lanes = [builder.extract_element(value, ir.IntType(32)(lane)) for lane in range(_LANES)]
        return context.make_tuple(builder, result, lanes)

    return result(flat, types.int64, types.int64, types.float32, types.float32), generate
