import numpy as np
import pytensor.tensor as pt
import pytest
from oracles import slope

from bayests.graph import make_function

POINT = np.array([0.3, -1.2, 0.7, 2.0])


def square(x):
    return x.reshape((2, 2))


GRAPHS = {
    "arithmetic": lambda x: (x + 2) * x[0] / (3 - x) - x**2 + x[3] ** x[0] + 1 / x,
    "special": lambda x: pt.exp(x) + pt.expm1(x) * pt.sin(x) - pt.cos(x) * pt.tanh(x) + pt.erfc(x),
    "logs": lambda x: pt.log(x**2) + pt.log1p(pt.abs(x)) + pt.sqrt(x + 2) + pt.softplus(x) + pt.sigmoid(x),
    "choices": lambda x: pt.switch((x > 0) & (x <= 1) | pt.eq(x, 5), x, pt.sign(x)) + pt.clip(x, -1, 1),
    "reductions": lambda x: pt.stack(
        [x.sum(), x.prod(), x.max(), square(x).min(0)[1], x[:0].sum(), x.mean()]
    ),
    "indexing": lambda x: pt.concatenate(
        [x[[3, 0, 0]], x[1:].set(x[:3]), x[[0, 0, 2]].inc(x[1:]), x.cumsum()]
    ),
    "one cell": lambda x: pt.diag(x)[0, 1].set(x[2])[1, 0].inc(x[3])[2, 2].set(0.5) * x[:1][0].set(x[1]),
    "shapes": lambda x: pt.diag(x)[::-1].T + pt.outer(x, x) + pt.tile(square(x), (2, 2)) * x.shape[0],
    "products": lambda x: square(x) @ square(x).T @ x[:2] + x @ x,
    "solve": lambda x: (
        pt.linalg.solve(square(x), x[:2]) + pt.linalg.inv(square(x))[0] * pt.linalg.det(square(x))
    ),
    "cholesky": lambda x: pt.linalg.cholesky(square(x) @ square(x).T),
    "beyond tapes": lambda x: pt.gammaln(x + 2),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_jacobians_agree_with_pytensor(name):
    x = pt.vector(shape=(4,), dtype="float64")
    output = GRAPHS[name](x).ravel()

    def expected(point):
        return output.eval({x: point}, mode="FAST_COMPILE")

    function = make_function(x, [output])
    assert (type(function).__name__ == "_Compiled") == (name == "beyond tapes")
    batch = np.array([[POINT, POINT / 2]])
    assert function(batch)[0] == pytest.approx(np.array([expected(POINT), expected(POINT / 2)]), rel=1e-13)
    columns = [slope(expected, POINT, direction, 1e-3) for direction in np.eye(4)]
    assert function.jacobian(POINT) == pytest.approx(np.transpose(columns), rel=1e-7, abs=1e-9)


def test_a_branch_not_taken_cannot_spoil_the_gradient():
    x = pt.vector(shape=(1,), dtype="float64")
    function = make_function(x, [pt.switch(x > 0, pt.sqrt(x), 2 * x)])
    assert function.jacobian(np.array([-4.0])) == [[2.0]]
