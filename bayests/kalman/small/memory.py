"""Moving small matrices between registers and C-ordered arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayests.kalman.small.operators import DOUBLE, INDEX, LANES, SmallType, pack, shuffle, unpack


def _addresses(context: Any, builder: ir.IRBuilder, kind: SmallType, array: Any, args: Any) -> list[Any]:
    view = context.make_array(array)(context, builder, args[0])
    start = args[1] if array.ndim == 1 else builder.mul(args[1], builder.extract_value(view.shape, 1))
    first = builder.bitcast(builder.gep(view.data, [start]), kind.cell.as_pointer())
    return [builder.gep(first, [INDEX(k)]) for k in range(kind.rows * kind.cols)]


@intrinsic
def read(context: Any, array: Any, row: Any, like: Any) -> Any:
    """A value shaped as `like`, from the memory that starts at `array[row]` of a C-ordered array."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        addresses = _addresses(context, builder, like, array, args)
        return pack(builder, like, [[builder.load(address, align=8) for address in addresses]])

    return like.dense(array, types.intp, like), lower


@intrinsic
def write(context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `read`."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        for k, address in enumerate(_addresses(context, builder, value, array, args)):
            builder.store(builder.extract_value(args[2], k), address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def read_spaced(context: Any, array: Any, row: Any, step: Any, like: Any) -> Any:
    """As `read`, with each element at the start of a row, `step` rows after the one before."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        offsets = (builder.mul(args[2], args[2].type(k)) for k in range(like.rows * like.cols))
        rows = [(args[0], builder.add(args[1], offset)) for offset in offsets]
        cells = [builder.load(_addresses(context, builder, like, array, at)[0], align=8) for at in rows]
        return pack(builder, like, [cells])

    return like(array, types.intp, types.intp, like), lower


def _columns(context: Any, builder: ir.IRBuilder, kind: SmallType, array: Any, args: Any) -> list[ir.Value]:
    """For each column of a wide value, the address of its memory as one long vector."""
    vector = ir.VectorType(DOUBLE, kind.rows * LANES).as_pointer()
    return [
        builder.bitcast(at, vector) for at in _addresses(context, builder, kind, array, args)[:: kind.rows]
    ]


@intrinsic
def read_lanes(context: Any, array: Any, row: Any, like: Any) -> Any:
    """Successive rows of the array, one to a lane: LANES of them for each column of `like`."""
    out, n = SmallType(like.rows, like.cols, wide=True), like.rows

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        columns = [builder.load(at, align=8) for at in _columns(context, builder, out, array, args)]
        picks = [list(range(i, n * LANES, n)) for i in range(n)]
        return pack(
            builder, out, [[shuffle(builder, column, lanes) for column in columns] for lanes in picks]
        )

    return out(array, types.intp, like), lower


@intrinsic
def write_lanes(context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `read_lanes`."""
    by_lane = [i * LANES + lane for lane in range(LANES) for i in range(value.rows)]

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        rows = unpack(builder, value, args[2])
        for j, address in enumerate(_columns(context, builder, value, array, args)):
            joined = [row[j] for row in rows]
            while len(joined) > 1:
                both = ir.VectorType(INDEX, 2 * joined[0].type.count)(list(range(2 * joined[0].type.count)))
                pairs = zip(joined[::2], [*joined[1::2], joined[-1]], strict=False)
                joined = [builder.shuffle_vector(*pair, both) for pair in pairs]
            builder.store(shuffle(builder, joined[0], by_lane), address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower
