"""Turn a PyTensor graph into tape nodes, by running it on NumPy arrays of nodes."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce, singledispatch
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, extra_ops, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.linalg.decomposition.cholesky import Cholesky
from pytensor.tensor.linalg.inverse import MatrixInverse
from pytensor.tensor.linalg.solvers.general import Solve
from pytensor.tensor.linalg.summary import Det
from pytensor.tensor.math import Dot
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayests.graph.tape import Code, Scalar, apply


class NotUnrollable(Exception):
    """The graph uses an operation that tapes do not have."""


select, less, equal = (partial(apply, code) for code in (Code.SELECT, Code.LESS, Code.EQUAL))
exp, log1p, divide = (partial(apply, code) for code in (Code.EXP, Code.LOG1P, Code.DIVIDE))


def _absolute(x: Any) -> Scalar:
    return select(less(x, 0), -x, x)


def _maximum(a: Any, b: Any) -> Scalar:
    return select(less(a, b), b, a)


def _minimum(a: Any, b: Any) -> Scalar:
    return select(less(b, a), b, a)


def _sigmoid(x: Any) -> Scalar:
    small = exp(-_absolute(x))
    return divide(select(less(x, 0), small, 1.0), 1.0 + small)


_SCALAR_RULES: dict[type, Callable[..., Any]] = {
    ps.Add: lambda *terms: reduce(operator.add, terms),
    ps.Mul: lambda *terms: reduce(operator.mul, terms),
    ps.Sub: operator.sub,
    ps.Neg: operator.neg,
    ps.TrueDiv: divide,
    ps.Reciprocal: partial(divide, 1.0),
    ps.Sqr: lambda x: x * x,
    ps.Pow: partial(apply, Code.POWER),
    ps.Sqrt: partial(apply, Code.SQRT),
    ps.Exp: exp,
    ps.Expm1: partial(apply, Code.EXPM1),
    ps.Log: partial(apply, Code.LOG),
    ps.Log1p: log1p,
    ps.Sin: partial(apply, Code.SIN),
    ps.Cos: partial(apply, Code.COS),
    ps.Tanh: partial(apply, Code.TANH),
    ps.Erfc: partial(apply, Code.ERFC),
    ps.Sigmoid: _sigmoid,
    ps.Softplus: lambda x: _maximum(x, 0.0) + log1p(exp(-_absolute(x))),
    ps.Abs: _absolute,
    ps.Sign: lambda x: less(0, x) - less(x, 0),
    ps.Maximum: _maximum,
    ps.Minimum: _minimum,
    ps.Clip: lambda x, low, high: _minimum(_maximum(x, low), high),
    ps.Switch: select,
    ps.LT: less,
    ps.GT: lambda a, b: less(b, a),
    ps.LE: lambda a, b: less(a, b) + equal(a, b),
    ps.GE: lambda a, b: less(b, a) + equal(a, b),
    ps.EQ: equal,
    ps.NEQ: lambda a, b: 1.0 - equal(a, b),
    ps.AND: lambda *tests: reduce(operator.mul, tests),
    ps.OR: lambda *tests: reduce(_maximum, tests),
    ps.Invert: lambda test: 1.0 - test,
    ps.IsNan: lambda x: 1.0 - equal(x, x),
    ps.IsInf: lambda x: equal(_absolute(x), math.inf),
    ps.Second: lambda _, x: x,
    ps.Identity: lambda x: x,
    ps.Cast: lambda x: x,
}


def _objects(value: Any) -> np.ndarray:
    array = np.asarray(value)
    return array if array.dtype == object else array.astype(float).astype(object)


def _unwrapped(array: np.ndarray) -> np.ndarray:
    return _objects(np.frompyfunc(lambda cell: np.asarray(cell, object).item(), 1, 1)(array))


def _varies(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _perform(op: Op, node: Apply, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


@singledispatch
def _rule(op: Op, node: Apply, *inputs: Any) -> Any:
    """The output, or the list of outputs, of an Op with at least one array of nodes among its inputs."""
    raise NotUnrollable(str(op))


def _scalar_rule(op: Any, node: Apply) -> Callable[..., Any]:
    # Tapes hold floats, and truth values as 0 and 1. Other integers would need rounding rules.
    kinds = [np.dtype(variable.dtype).kind for variable in node.inputs]
    out = np.dtype(node.outputs[0].dtype).kind
    needs_truth = isinstance(op, ps.Switch | ps.AND | ps.OR | ps.Invert)
    if isinstance(op, ps.Cast):
        needs_truth = out != "f"
    if type(op) not in _SCALAR_RULES or (needs_truth and kinds[0] != "b"):
        raise NotUnrollable(str(op))
    return _SCALAR_RULES[type(op)]


@_rule.register(Elemwise)
def _(op: Any, node: Apply, *inputs: Any) -> Any:
    return np.frompyfunc(_scalar_rule(op.scalar_op, node), len(inputs), 1)(*map(_objects, inputs))


@_rule.register(CAReduce)
def _(op: Any, node: Apply, x: np.ndarray) -> Any:
    combine = np.frompyfunc(_scalar_rule(op.scalar_op, node), 2, 1)
    for axis in sorted(range(x.ndim) if op.axis is None else op.axis, reverse=True):
        start = {} if x.shape[axis] else {"initial": float(op.scalar_op.identity)}
        x = _objects(combine.reduce(x, axis, **start))
    return x


@_rule.register(DimShuffle)
@_rule.register(subtensor.Subtensor)
@_rule.register(subtensor.AdvancedSubtensor)
@_rule.register(subtensor.IncSubtensor)
@_rule.register(subtensor.AdvancedIncSubtensor)
@_rule.register(Reshape)
@_rule.register(Shape)
@_rule.register(Shape_i)
@_rule.register(JoinDims)
@_rule.register(SplitDims)
@_rule.register(basic.ExtractDiag)
@_rule.register(basic.Split)
@_rule.register(extra_ops.CumOp)
@_rule.register(extra_ops.Repeat)
def _(op: Any, node: Apply, *inputs: Any) -> Any:
    data = 2 if isinstance(op, subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor) else 1
    if any(map(_varies, inputs[data:])):
        raise NotUnrollable(f"{op} with an index that depends on a parameter")
    results = _perform(op, node, [*map(_objects, inputs[:data]), *inputs[data:]])
    # Setting one cell of an array of objects stores a 0-d array itself, and not its content.
    return _unwrapped(results[0]) if data == 2 else results


@_rule.register(TypeCastingOp)
@_rule.register(SpecifyShape)
@_rule.register(basic.ScalarFromTensor)
@_rule.register(basic.TensorFromScalar)
def _(op: Any, node: Apply, x: Any, *_: Any) -> Any:
    return x


@_rule.register(basic.Alloc)
def _(op: Any, node: Apply, x: Any, *sizes: Any) -> Any:
    return np.broadcast_to(x, [int(size) for size in sizes])


@_rule.register(basic.MakeVector)
def _(op: Any, node: Apply, *items: Any) -> Any:
    return np.stack([_objects(item) for item in items])


@_rule.register(basic.Join)
def _(op: Any, node: Apply, *parts: Any) -> Any:
    return np.concatenate([_objects(part) for part in parts], op.axis)


@_rule.register(CheckAndRaise)
def _(op: Any, node: Apply, x: Any, *conditions: Any) -> Any:
    holds = reduce(operator.mul, [_objects(condition).item() for condition in conditions])
    return np.frompyfunc(lambda item: select(holds, item, math.nan), 1, 1)(_objects(x))


@_rule.register(OpFromGraph)
def _(op: Any, node: Apply, *inputs: Any) -> Any:
    return unroll(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))


@_rule.register(Blockwise)
def _(op: Any, node: Apply, *inputs: Any) -> Any:
    if op.batch_ndim(node):
        raise NotUnrollable(f"batched {op.core_op}")
    return _rule(op.core_op, node, *inputs)


@_rule.register(Dot)
def _(op: Any, node: Apply, a: Any, b: Any) -> Any:
    return np.dot(_objects(a), _objects(b))


def _triangulate(rows: np.ndarray) -> Scalar:
    """Gaussian elimination in place, with partial pivoting by selects. Returns the determinant."""
    selects = np.frompyfunc(select, 3, 1)
    determinant: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if rows[i, k] != 0:
                swap = less(_absolute(rows[k, k]), _absolute(rows[i, k]))
                rows[k], rows[i] = selects(swap, rows[i], rows[k]), selects(swap, rows[k], rows[i])
                determinant = determinant * (1.0 - 2.0 * swap)
        for i in range(k + 1, len(rows)):
            rows[i, k + 1 :] -= rows[k, k + 1 :] * divide(rows[i, k], rows[k, k])
            rows[i, k] = 0.0
        determinant = determinant * rows[k, k]
    return determinant


def _solve(a: Any, b: Any) -> np.ndarray:
    n = len(a)
    rows = np.column_stack([_objects(a), _objects(b)])
    _triangulate(rows)
    for k in reversed(range(n)):
        rows[k, n:] = (rows[k, n:] - np.dot(rows[k, k + 1 : n], rows[k + 1 :, n:])) * divide(1.0, rows[k, k])
    return rows[:, n:].reshape(np.shape(b))


@_rule.register(Solve)
def _(op: Any, node: Apply, a: Any, b: Any) -> Any:
    if op.assume_a != "gen":
        raise NotUnrollable(str(op))
    return _solve(a, b)


@_rule.register(MatrixInverse)
def _(op: Any, node: Apply, a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


@_rule.register(Det)
def _(op: Any, node: Apply, a: Any) -> Any:
    return _triangulate(a.copy())


@_rule.register(Cholesky)
def _(op: Any, node: Apply, a: Any) -> Any:
    a = a if op.lower else a.T
    factor = _objects(np.zeros(a.shape))
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - np.dot(factor[i, :j], factor[j, :j])
        factor[i, j] = apply(Code.SQRT, rest) if i == j else divide(rest, factor[j, j])
    return factor if op.lower else factor.T


def unroll(outputs: Sequence[Variable], given: dict[Variable, Any]) -> list[Any]:
    """The outputs as arrays: of nodes where they depend on a given array of nodes, else of numbers."""
    values = dict(given)

    def value(variable: Variable) -> Any:
        if variable in values:
            return values[variable]
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        raise ValueError(f"the graph needs {variable}, which is not one of its inputs")

    for node in toposort(outputs, blockers=given):
        inputs = [value(variable) for variable in node.inputs]
        with np.errstate(all="ignore"):
            if any(map(_varies, inputs)) or isinstance(node.op, OpFromGraph):
                result = _rule(node.op, node, *inputs)
                results = [np.asarray(item) for item in (result if isinstance(result, list) else [result])]
            else:
                results = _perform(node.op, node, inputs)
        values.update(zip(node.outputs, results, strict=True))
    return [value(variable) for variable in outputs]
