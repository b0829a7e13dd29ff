from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayests.models import gaussian
from bayests.models.base import Model, check_count
from bayests.models.charts import anchored, covariance_chart, stable_chart
from bayests.models.coordinates import Chart, Values, affine_chart
from bayests.models.parameters import Parameter


def pricing_drift(p: Values) -> Any:
    return p["kappa"] * p["theta"] - p["sigma"] * p["lam"]


def vasicek_loadings(kappa: Any, drift: Any, cov: Any, maturities: np.ndarray) -> tuple[Any, Any]:
    """Yields when dx = (drift - kappa x) dt + shocks under the pricing measure and r = sum(x)."""
    x = maturities[:, None] * kappa
    first, second, third = gaussian.phi(x)
    # The integral of B_i B_j over t^3, arranged as a weighted mean so that nothing cancels as speeds vanish.
    weight = (kappa[:, None] + 1e-100) / (kappa[:, None] + kappa[None, :] + 2e-100)
    halves = (2.0 * (second - third))[:, :, None] - second[:, :, None] * (x * second)[:, None, :]
    convexity = (halves * (weight * cov)).sum((1, 2)) * maturities**2 / 2
    return (second * drift).sum(1) * maturities - convexity, first


def _premium_chart(n: int, design: Callable[[Values], Any]) -> Chart:
    """The other prices of risk, through the premia of yields hedged against the first factor."""

    def weights(p: Values) -> Any:
        loadings = 100 * design(p) * p["sigma"]
        return loadings[1:, 1:] - pt.outer(loadings[1:, 0], loadings[0, 1:]) / loadings[0, 0]

    def forward(z: Any, p: Values) -> tuple[Any, Any]:
        matrix = weights(p)
        return pt.linalg.solve(matrix, z), -pt.log(pt.abs(pt.linalg.det(matrix)))

    return Chart([f"lam[{i}]" for i in range(1, n)], forward, lambda p: weights(p) @ p["lam"][1:])


@dataclass(frozen=True, repr=False)
class Vasicek(Model):
    """The short rate is a sum of Gaussian factors.

        r = x[0] + ... + x[n-1],   dx[i] = kappa[i] (theta[i] - x[i]) dt + sigma[i] dW[i]

    Under the pricing measure the drift is lower by `sigma[i] lam[i]`, so a negative `lam` raises yields.
    Data can tell only the sum of the thetas and not the order of the factors, so speeds increase and
    `theta[0]` carries the whole level.

    Args:
        factors: From 1 to 5.
        correlated: Estimate the correlations `corr` of the shocks.
        essentially_affine: Let the price of risk move with the factors. `kappa` is then the pricing speed,
            `kappa_real` the real-world one (a full matrix if `correlated`), and `lam` holds at x = theta.
        raw: The textbook form, with every theta free and the speeds in any order.
    """

    factors: int = 1
    _: KW_ONLY
    correlated: bool = False
    essentially_affine: bool = False
    raw: bool = False

    _short_maturity = 0.0

    def __post_init__(self) -> None:
        check_count("factors", self.factors, 1, 5)
        super().__post_init__()

    @property
    def name(self) -> str:
        return f"vasicek{self.factors}"

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"x{i}" for i in range(self.factors))

    @property
    def _full(self) -> bool:
        return self.correlated and self.factors > 1

    def parameters(self) -> dict[str, Parameter]:
        n = self.factors
        one_level = np.nan if self.raw else [np.nan] + [0.0] * (n - 1)
        real_world = (
            {"kappa_real": gaussian.real_world_speeds(n, self._full)} if self.essentially_affine else {}
        )
        return {
            "kappa": Parameter(
                "Exponential(1)",
                "factor",
                about="speed of mean reversion",
                lower=0,
                restriction=None if self.raw else "increasing",
            ),
            **real_world,
            "theta": Parameter(
                "Normal(0.04, 0.05)", "factor", about="long-run mean", fixed=one_level, unit="percent"
            ),
            **gaussian.volatilities(n, self.correlated),
            "lam": Parameter("Normal(0, 1)", "factor", about="price of risk"),
        }

    def loadings(self, p: Values, maturities: np.ndarray) -> tuple[Any, Any]:
        return vasicek_loadings(p["kappa"], pricing_drift(p), gaussian.covariance(p), maturities)

    def dynamics(self, p: Values, dt: float) -> dict[str, Any]:
        speeds = p["kappa_real" if self.essentially_affine else "kappa"]
        return gaussian.mean_reverting(speeds, p["theta"], gaussian.covariance(p), dt, self.factors)

    def _pricing_dynamics(self, p: Values, dt: float) -> dict[str, Any]:
        return gaussian.diagonal_step(p["kappa"], pricing_drift(p), gaussian.covariance(p), dt)

    def _derived(self, p: Values) -> dict[str, tuple[Any, str | None]]:
        return {"pricing long-run rate": ((pricing_drift(p) / p["kappa"]).sum(), "percent")}

    def _charts(self, is_open: Callable[..., bool], maturities: np.ndarray) -> list[Chart]:
        n, charts = self.factors, []
        design, bend = anchored(self.loadings, maturities, n)
        if self._full and is_open("sigma", "corr"):
            charts.append(covariance_chart(n, design))
            if is_open("lam"):
                charts.append(_premium_chart(n, design))

        if self._full and self.essentially_affine and is_open("kappa_real"):
            charts.append(stable_chart("kappa_real", n))

        for name in ("lam", "theta"):
            if is_open(f"{name}[0]"):
                return [*charts, affine_chart(name, 0, bend)]
        return charts

    def _shape_guess(self, rng: np.random.Generator) -> dict[str, Any]:
        edges = np.linspace(np.log(0.005), np.log(0.5 if self.factors == 1 else 3.0), self.factors + 1)
        return {"kappa": np.exp(rng.uniform(edges[:-1], edges[1:])), "lam": np.zeros(self.factors)}

    def _path_guess(self, factors: np.ndarray, dt: float) -> dict[str, Any]:
        return {
            "theta": factors.mean(0) if self.raw else np.full(self.factors, factors.sum(1).mean()),
            "kappa_real": gaussian.speeds_of(factors, dt, self._full),
            **gaussian.volatilities_of(factors, dt),
        }
