"""Small matrices that live in registers, as a numba type.

The shape is part of the type, so `F @ P @ F.T + Q` unrolls into plain arithmetic with no loop and no
allocation. A *wide* matrix holds LANES series in each element, and compiles to vector instructions.
`*` is elementwise; floats and 1 x 1 matrices broadcast, and narrow values broadcast across lanes.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr, models, register_model, type_callable

LANES = 8

Small = Any  # how kernels annotate these values; only numba sees the real type
_Cells = list[list[ir.Value]]
_DOUBLE = ir.DoubleType()
_WIDE = ir.VectorType(_DOUBLE, LANES)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


class SmallType(types.Type):
    def __init__(self, rows: int, cols: int, wide: bool = False) -> None:
        self.rows, self.cols, self.wide = rows, cols, wide
        super().__init__(f"Small{rows}x{cols}{'wide' if wide else ''}")

    @property
    def cell(self) -> ir.Type:
        return _WIDE if self.wide else _DOUBLE

    @property
    def storage(self) -> ir.Type:
        return ir.ArrayType(self.cell, self.rows * self.cols)


@register_model(SmallType)
class _SmallModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: SmallType) -> None:
        super().__init__(manager, kind, kind.storage)


def _as_small(kind: types.Type) -> SmallType:
    return kind if isinstance(kind, SmallType) else SmallType(1, 1)


def _unpack(builder: ir.IRBuilder, kind: types.Type, value: ir.Value, wide: bool = False) -> _Cells:
    if isinstance(kind, SmallType):
        at = range(kind.cols)
        cells = [[builder.extract_value(value, i * kind.cols + j) for j in at] for i in range(kind.rows)]
    else:
        cells = [[value]]
    if wide and not _as_small(kind).wide:
        return [[_splat(builder, cell) for cell in row] for row in cells]
    return cells


def _pack(builder: ir.IRBuilder, kind: SmallType, cells: _Cells) -> ir.Value:
    value = kind.storage(ir.Undefined)
    for position, cell in enumerate(cell for row in cells for cell in row):
        value = builder.insert_value(value, cell, position)
    return value


def _shuffle(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _splat(builder: ir.IRBuilder, cell: ir.Value) -> ir.Value:
    return _shuffle(builder, builder.insert_element(_WIDE(ir.Undefined), cell, _INDEX(0)), [0] * LANES)


def _add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fadd(a, b, flags=_FUSE)


def _subtract(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fsub(a, b, flags=_FUSE)


def _multiply(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fmul(a, b, flags=_FUSE)


def _broadcast_type(*kinds: types.Type) -> SmallType:
    smalls = [_as_small(kind) for kind in kinds]
    shapes = {(small.rows, small.cols) for small in smalls} - {(1, 1)}
    (shape,) = shapes or {(1, 1)}
    return SmallType(*shape, any(small.wide for small in smalls))


def _elementwise(emit: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        out = signature.return_type
        inputs = [_unpack(builder, *pair, out.wide) for pair in zip(signature.args, args, strict=True)]

        def cell(i: int, j: int) -> ir.Value:
            return emit(builder, *(cells[i % len(cells)][j % len(cells[0])] for cells in inputs))

        return _pack(builder, out, [[cell(i, j) for j in range(out.cols)] for i in range(out.rows)])

    return lower


def _type_arithmetic(context: Any) -> Callable[..., SmallType | None]:
    def typer(a: types.Type, b: types.Type) -> SmallType | None:
        others = [kind for kind in (a, b) if not isinstance(kind, SmallType)]
        return _broadcast_type(a, b) if others in ([], [types.float64]) else None

    return typer


for _emit, _operators in (
    (_add, (operator.add, operator.iadd)),
    (_subtract, (operator.sub, operator.isub)),
    (_multiply, (operator.mul, operator.imul)),
):
    for _operator in _operators:
        type_callable(_operator)(_type_arithmetic)
        for _kinds in ((SmallType, SmallType), (SmallType, types.Float), (types.Float, SmallType)):
            lower_builtin(_operator, *_kinds)(_elementwise(_emit))


@type_callable(operator.matmul)
def _type_matmul(context: Any) -> Callable[..., SmallType | None]:
    def typer(a: types.Type, b: types.Type) -> SmallType | None:
        if isinstance(a, SmallType) and isinstance(b, SmallType) and a.cols == b.rows:
            return SmallType(a.rows, b.cols, a.wide or b.wide)
        return None

    return typer


@lower_builtin(operator.matmul, SmallType, SmallType)
def _lower_matmul(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    out = signature.return_type
    a, b = (_unpack(builder, *pair, out.wide) for pair in zip(signature.args, args, strict=True))

    def dot(row: list[ir.Value], column: tuple[ir.Value, ...]) -> ir.Value:
        return reduce(partial(_add, builder), map(partial(_multiply, builder), row, column))

    return _pack(builder, out, [[dot(row, column) for column in zip(*b, strict=True)] for row in a])


@infer_getattr
class _SmallAttributes(AttributeTemplate):
    key = SmallType

    def resolve_T(self, kind: SmallType) -> SmallType:
        return SmallType(kind.cols, kind.rows, kind.wide)


@lower_getattr(SmallType, "T")
def _lower_transpose(context: Any, builder: ir.IRBuilder, kind: SmallType, value: ir.Value) -> ir.Value:
    columns = [list(column) for column in zip(*_unpack(builder, kind, value), strict=True)]
    return _pack(builder, SmallType(kind.cols, kind.rows, kind.wide), columns)


def _filled(out: SmallType, number: float) -> ir.Value:
    return out.storage([out.cell([number] * LANES if out.wide else number)] * (out.rows * out.cols))


@intrinsic
def identity(context: Any, size: Any) -> Any:
    """The identity matrix with as many rows as the tuple `size` has items."""
    n = len(size)
    out = SmallType(n, n)
    return out(size), lambda *_: out.storage([float(i == j) for i in range(n) for j in range(n)])


@intrinsic
def zeros(context: Any, like: Any) -> Any:
    return like(like), lambda *_: _filled(like, 0.0)


@intrinsic
def wide_zeros(context: Any, like: Any) -> Any:
    """Zeros in every lane, shaped like a matrix or a float."""
    out = SmallType(_as_small(like).rows, _as_small(like).cols, wide=True)
    return out(like), lambda *_: _filled(out, 0.0)


@intrinsic
def ones_row(context: Any, size: Any) -> Any:
    """With as many columns as the tuple `size` has items."""
    out = SmallType(1, len(size))
    return out(size), lambda *_: _filled(out, 1.0)


@intrinsic
def row_count(context: Any, matrix: Any) -> Any:
    return types.intp(matrix), lambda context, *_: context.get_constant(types.intp, matrix.rows)


def _addresses(context: Any, builder: ir.IRBuilder, kind: SmallType, array: Any, args: Any) -> list[Any]:
    view = context.make_array(array)(context, builder, args[0])
    start = args[1] if array.ndim == 1 else builder.mul(args[1], builder.extract_value(view.shape, 1))
    first = builder.bitcast(builder.gep(view.data, [start]), kind.cell.as_pointer())
    return [builder.gep(first, [_INDEX(k)]) for k in range(kind.rows * kind.cols)]


@intrinsic
def read(context: Any, array: Any, row: Any, like: Any) -> Any:
    """A value shaped as `like`, from the memory that starts at `array[row]` of a C-ordered array."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        addresses = _addresses(context, builder, like, array, args)
        return _pack(builder, like, [[builder.load(address, align=8) for address in addresses]])

    return like(array, types.intp, like), lower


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
        return _pack(builder, like, [cells])

    return like(array, types.intp, types.intp, like), lower


def _whole(context: Any, builder: ir.IRBuilder, kind: SmallType, array: Any, args: Any) -> ir.Value:
    """The address of a wide value's memory, as one long vector."""
    vector = ir.VectorType(_DOUBLE, kind.rows * kind.cols * LANES)
    return builder.bitcast(_addresses(context, builder, kind, array, args)[0], vector.as_pointer())


@intrinsic
def read_lanes(context: Any, array: Any, row: Any, like: Any) -> Any:
    """The narrow values in LANES successive rows, one to a lane."""
    out, size = SmallType(like.rows, like.cols, wide=True), like.rows * like.cols

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        memory = builder.load(_whole(context, builder, out, array, args), align=8)
        cells = [_shuffle(builder, memory, list(range(k, size * LANES, size))) for k in range(size)]
        return _pack(builder, out, [cells])

    return out(array, types.intp, like), lower


@intrinsic
def write_lanes(context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `read_lanes`."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        cells = [cell for row in _unpack(builder, value, args[2]) for cell in row]
        size, joined = len(cells), cells
        while len(joined) > 1:
            both = ir.VectorType(_INDEX, 2 * joined[0].type.count)(list(range(2 * joined[0].type.count)))
            pairs = zip(joined[::2], [*joined[1::2], joined[-1]], strict=False)
            joined = [builder.shuffle_vector(*pair, both) for pair in pairs]
        by_lane = [k * LANES + lane for lane in range(LANES) for k in range(size)]
        builder.store(_shuffle(builder, joined[0], by_lane), _whole(context, builder, value, array, args), 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


def _sum_lanes(builder: ir.IRBuilder, cell: ir.Value) -> ir.Value:
    while isinstance(cell.type, ir.VectorType) and (half := cell.type.count // 2):
        halves = (_shuffle(builder, cell, list(range(start, start + half))) for start in (0, half))
        cell = _add(builder, *halves)
    return builder.extract_element(cell, _INDEX(0)) if isinstance(cell.type, ir.VectorType) else cell


@intrinsic
def lane_sum(context: Any, matrix: Any) -> Any:
    """The narrow matrix that adds up the lanes of a wide one."""
    out = SmallType(matrix.rows, matrix.cols)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        cells = _unpack(builder, matrix, args[0])
        return _pack(builder, out, [[_sum_lanes(builder, cell) for cell in row] for row in cells])

    return out(matrix), lower


@intrinsic
def total(context: Any, matrix: Any) -> Any:
    """The sum of all elements and lanes, as a float."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        cells = [cell for row in _unpack(builder, matrix, args[0]) for cell in row]
        return _sum_lanes(builder, reduce(partial(_add, builder), cells))

    return types.float64(matrix), lower


@intrinsic
def where_present(context: Any, observed: Any, value: Any) -> Any:
    """`value` where `observed` is a number, and zero where it is NaN."""

    def emit(builder: ir.IRBuilder, y: ir.Value, cell: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered("ord", y, y), cell, cell.type(None))

    return _broadcast_type(observed, value)(observed, value), _elementwise(emit)


@intrinsic
def presence(context: Any, observed: Any) -> Any:
    """An integer with a bit set for each lane that is not NaN, in a wide row of up to seven elements."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        bits = context.get_constant(types.intp, 0)
        for y in _unpack(builder, observed, args[0])[0]:
            lanes = builder.bitcast(builder.fcmp_ordered("ord", y, y), ir.IntType(LANES))
            bits = builder.or_(builder.shl(bits, bits.type(LANES)), builder.zext(lanes, bits.type))
        return bits

    return types.intp(observed), lower


@intrinsic
def where_negative(context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: ir.IRBuilder, x: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", x, x.type(None)), a, b)

    return _broadcast_type(test, then, otherwise)(test, then, otherwise), _elementwise(emit)


@intrinsic
def diagonal(context: Any, matrix: Any) -> Any:
    """The diagonal of a square matrix, as a column."""
    out = SmallType(matrix.rows, 1)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return _pack(builder, out, [[row[i]] for i, row in enumerate(_unpack(builder, matrix, args[0]))])

    return out(matrix), lower


@intrinsic
def as_diagonal(context: Any, column: Any) -> Any:
    out = SmallType(column.rows, column.rows)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        rows = enumerate(_unpack(builder, column, args[0]))
        cells = [[row[0] if i == j else _DOUBLE(0.0) for j in range(out.cols)] for i, row in rows]
        return _pack(builder, out, cells)

    return out(column), lower


@intrinsic
def mirrored(context: Any, matrix: Any) -> Any:
    """A symmetric matrix from its lower triangle. The compiler drops the work for the other half."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        cells, at = _unpack(builder, matrix, args[0]), range(matrix.rows)
        return _pack(builder, matrix, [[cells[max(i, j)][min(i, j)] for j in at] for i in at])

    return matrix(matrix), lower


@intrinsic
def inverse_root(context: Any, matrix: Any) -> Any:
    """For positive definite S: unit lower triangular U and a column d, with inv(S) = U' diag(d) U."""
    n = matrix.rows
    column = SmallType(n, 1)
    out = types.Tuple([matrix, column])

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        s = _unpack(builder, matrix, args[0])
        u = [[_DOUBLE(float(i == j)) for j in range(n)] for i in range(n)]
        d = []
        for k in range(n):
            d.append(builder.fdiv(_DOUBLE(1.0), s[k][k]))
            for i in range(k + 1, n):
                ratio = _multiply(builder, s[i][k], d[k])
                for j in range(k + 1, i + 1):
                    s[i][j] = _subtract(builder, s[i][j], _multiply(builder, ratio, s[j][k]))
                for j in range(k + 1):
                    u[i][j] = _subtract(builder, u[i][j], _multiply(builder, ratio, u[k][j]))
        return context.make_tuple(builder, out, [_pack(builder, matrix, u), _pack(builder, column, [d])])

    return out(matrix), lower


@intrinsic
def product(context: Any, column: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return reduce(partial(_multiply, builder), [row[0] for row in _unpack(builder, column, args[0])])

    return types.float64(column), lower


@intrinsic
def keep_loops_rolled(context: Any) -> Any:
    """For a function whose loops make a few turns each: unrolling them costs time to compile and to run."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), lower
