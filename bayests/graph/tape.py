"""Scalar expressions, with constants folded and repeats shared, and their reverse-mode derivatives."""

import math
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np


class Code(IntEnum):
    INPUT = 0
    ADD = 1
    SUBTRACT = 2
    MULTIPLY = 3
    DIVIDE = 4
    # a * b + c, or c alone where a is 0: an adjoint of 0 must silence the NaN of a branch not taken.
    ACCUMULATE = 5
    SELECT = 6
    LESS = 7
    EQUAL = 8
    EXP = 9
    EXPM1 = 10
    LOG = 11
    LOG1P = 12
    SQRT = 13
    POWER = 14
    SIN = 15
    COS = 16
    TANH = 17
    ERFC = 18


class Node:
    """A number that depends on the inputs. Known numbers stay plain floats."""

    __slots__ = ("args", "code", "order", "tape")

    def __init__(self, tape: "Tape", code: Code, args: tuple["Scalar", ...]) -> None:
        self.tape, self.code, self.args, self.order = tape, code, args, len(tape.nodes)
        tape.nodes.append(self)

    def _operator(code: Any, reflected: bool = False) -> Any:
        def method(self: "Node", other: Any) -> Any:
            if isinstance(other, np.ndarray):
                return NotImplemented
            return apply(code, other, self) if reflected else apply(code, self, other)

        return method

    __add__, __radd__ = _operator(Code.ADD), _operator(Code.ADD)
    __sub__, __rsub__ = _operator(Code.SUBTRACT), _operator(Code.SUBTRACT, True)
    __mul__, __rmul__ = _operator(Code.MULTIPLY), _operator(Code.MULTIPLY)
    __truediv__, __rtruediv__ = _operator(Code.DIVIDE), _operator(Code.DIVIDE, True)

    def __neg__(self) -> "Scalar":
        return apply(Code.MULTIPLY, self, -1.0)


Scalar = Node | float


class Tape:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.seen: dict[tuple[Any, ...], Node] = {}

    def inputs(self, count: int) -> list[Node]:
        return [Node(self, Code.INPUT, ()) for _ in range(count)]


_FOLD: dict[Code, Callable[..., Any]] = {
    Code.ADD: np.add,
    Code.SUBTRACT: np.subtract,
    Code.MULTIPLY: np.multiply,
    Code.DIVIDE: np.divide,
    Code.LESS: np.less,
    Code.EQUAL: np.equal,
    Code.EXP: np.exp,
    Code.EXPM1: np.expm1,
    Code.LOG: np.log,
    Code.LOG1P: np.log1p,
    Code.SQRT: np.sqrt,
    Code.POWER: np.power,
    Code.SIN: np.sin,
    Code.COS: np.cos,
    Code.TANH: np.tanh,
    Code.ERFC: math.erfc,
}


def _simplified(code: Code, a: Scalar, b: Scalar = math.nan, c: Scalar = math.nan) -> Scalar | None:
    # A Node equals only itself, so comparing with a number asks whether the value is that constant.
    if code is Code.ADD:
        return a if b == 0 else b if a == 0 else None
    if code is Code.SUBTRACT:
        return a if b == 0 else None
    if code is Code.MULTIPLY:
        return a if b == 1 else b if a == 1 else 0.0 if 0 in (a, b) else None
    if code is Code.DIVIDE:
        return a if b == 1 or a == 0 else None
    if code is Code.SELECT:
        return b if b == c else None if isinstance(a, Node) else b if a else c
    if code is Code.ACCUMULATE:
        known = not isinstance(a, Node) or (not isinstance(b, Node) and abs(b) in (0, 1))
        return (c - a if b == -1 else a * b + c) if known else None
    if code is Code.POWER:
        return 1.0 if b == 0 else a if b == 1 else a * a if b == 2 else a * a * a if b == 3 else None
    return None


def apply(code: Code, *operands: Any) -> Any:
    args = tuple(x if isinstance(x, Node) else float(x) for x in operands)
    if (simple := _simplified(code, *args)) is not None:
        return simple
    node = next((x for x in args if isinstance(x, Node)), None)
    if node is None:
        with np.errstate(all="ignore"):
            return float(_FOLD[code](*args))
    if code in (Code.ADD, Code.MULTIPLY) and (
        args[0] is not node or getattr(args[1], "order", 1e18) < node.order
    ):
        args = args[::-1]
    key = (code, *args)
    if key not in node.tape.seen:
        node.tape.seen[key] = Node(node.tape, code, args)
    return node.tape.seen[key]


def ancestors(outputs: Iterable[Scalar]) -> list[Node]:
    """The nodes that the outputs need, each after its arguments."""
    pending = [x for x in outputs if isinstance(x, Node)]
    needed = set(pending)
    while pending:
        for arg in pending.pop().args:
            if isinstance(arg, Node) and arg not in needed:
                needed.add(arg)
                pending.append(arg)
    return sorted(needed, key=lambda node: node.order)


# The derivative of the result `out` in each argument.
_PARTIALS: dict[Code, tuple[Callable[..., Scalar], ...]] = {
    Code.ADD: (lambda *_: 1.0, lambda *_: 1.0),
    Code.SUBTRACT: (lambda *_: 1.0, lambda *_: -1.0),
    Code.MULTIPLY: (lambda out, a, b: b, lambda out, a, b: a),
    Code.DIVIDE: (lambda out, a, b: apply(Code.DIVIDE, 1.0, b), lambda out, a, b: out * (-1.0 / b)),
    Code.ACCUMULATE: (lambda out, a, b, c: b, lambda out, a, b, c: a, lambda *_: 1.0),
    Code.SELECT: (lambda *_: 0.0, lambda out, a, b, c: a, lambda out, a, b, c: 1.0 - a),
    Code.LESS: (),
    Code.EQUAL: (),
    Code.INPUT: (),
    Code.EXP: (lambda out, a: out,),
    Code.EXPM1: (lambda out, a: apply(Code.EXP, a),),
    Code.LOG: (lambda out, a: 1.0 / a,),
    Code.LOG1P: (lambda out, a: 1.0 / (1.0 + a),),
    Code.SQRT: (lambda out, a: 0.5 / out,),
    Code.POWER: (
        lambda out, a, b: b * apply(Code.POWER, a, b - 1.0),
        lambda out, a, b: apply(Code.ACCUMULATE, out, apply(Code.LOG, a), 0.0),
    ),
    Code.SIN: (lambda out, a: apply(Code.COS, a),),
    Code.COS: (lambda out, a: -apply(Code.SIN, a),),
    Code.TANH: (lambda out, a: 1.0 - out * out,),
    Code.ERFC: (lambda out, a: -2.0 / math.sqrt(math.pi) * apply(Code.EXP, -a * a),),
}


def pullback(outputs: Sequence[Scalar], cotangents: Sequence[Scalar], inputs: Sequence[Node]) -> list[Scalar]:
    """The derivative of sum(cotangents * outputs) in each input, holding the cotangents fixed.

    The result is made of nodes too, so it can be differentiated again. The condition of a SELECT is 0 or 1.
    """
    adjoints: dict[Scalar, Scalar] = {}
    for output, cotangent in zip(outputs, cotangents, strict=True):
        if isinstance(output, Node):
            adjoints[output] = adjoints.get(output, 0.0) + cotangent
    for node in reversed(ancestors(outputs)):
        adjoint = adjoints.get(node, 0.0)
        for arg, partial in zip(node.args, _PARTIALS[node.code], strict=False):
            if isinstance(arg, Node) and adjoint != 0:
                slope = partial(node, *node.args)
                adjoints[arg] = apply(Code.ACCUMULATE, adjoint, slope, adjoints.get(arg, 0.0))
    return [adjoints.get(node, 0.0) for node in inputs]
