"""Moving values between the lanes of a wide matrix."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from bayests.kalman.small.operators import (
    INDEX,
    LANES,
    SmallType,
    broadcast_type,
    elementwise,
    pack,
    unpack,
)


def _window(start: int) -> Any:
    picks = ir.VectorType(INDEX, LANES)(list(range(start, start + LANES)))

    @intrinsic
    def window(context: Any, earlier: Any, later: Any) -> Any:
        lower = elementwise(lambda builder, first, second: builder.shuffle_vector(first, second, picks))
        return broadcast_type(earlier, later)(earlier, later), lower

    return window


# Of two successive blocks of dates: the later as it was k dates before, and the earlier k dates on.
lag_1, lag_2, lag_4 = (_window(LANES - k) for k in (1, 2, 4))
lead_1, lead_2, lead_4 = map(_window, (1, 2, 4))


@intrinsic
def last_lane(context: Any, value: Any) -> Any:
    out = SmallType(value.rows, value.cols)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        rows = unpack(builder, value, args[0])
        return pack(
            builder, out, [[builder.extract_element(cell, INDEX(LANES - 1)) for cell in row] for row in rows]
        )

    return out(value), lower
