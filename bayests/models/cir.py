from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special, stats

from bayests.data import InputError, Panel
from bayests.kalman.system import Floor, System
from bayests.models import gaussian
from bayests.models.base import Model, check_count
from bayests.models.coordinates import Chart, Values, affine_chart
from bayests.models.parameters import Parameter
from bayests.models.stepping import Stepper, gaussian_stepper
from bayests.models.vasicek import vasicek_loadings

_RULES = {"chen-scott": Floor.ZERO, "geyer-pichler": Floor.PREVIOUS}


def cir_loadings(speed: Any, drift: Any, sigma: Any, maturities: np.ndarray) -> tuple[Any, Any]:
    """Yields when dx = (drift - speed x) dt + sigma sqrt(x) dW, for a speed of any sign and any sigma."""
    t, variance = maturities[:, None], sigma**2 + 1e-200
    gamma = pt.sqrt(speed**2 + 2 * variance)
    larger = gamma + pt.switch(speed < 0, -speed, speed)
    plus = pt.switch(speed < 0, 2 * variance / larger, larger)
    minus = pt.switch(speed < 0, larger, 2 * variance / larger)
    first = gaussian.phi(gamma * t)[0]
    area = (plus * gaussian.phi(plus * t / 2)[1] + minus * gaussian.phi(-minus * t / 2)[1]) / (2 * gamma)
    z = variance * t**2 * area / 2
    far = pt.switch(z < 0.01, 1.0, z)
    series = gaussian.polynomial([(-1) ** k / (k + 1) for k in range(9)], pt.switch(z < 0.01, z, 0.0))
    intercept = drift * t * area * pt.switch(z < 0.01, series, pt.log1p(far) / far)
    return intercept.sum(1), 2 * first / (2 * pt.exp(-gamma * t) + plus * t * first)


@dataclass(frozen=True, repr=False)
class CIR(Model):
    """The short rate is a sum of independent square-root factors, and perhaps of Gaussian ones after them.

        dx[i] = kappa[i] (theta[i] - x[i]) dt + sigma[i] sqrt(x[i]) dW[i]

    A square-root factor's pricing speed is `kappa + lam`, and results list the factors in that order.
    Gaussian factors are as in `Vasicek`. The likelihood is a quasi-likelihood: a normal law with the
    right mean and variance stands in for each step.

    Args:
        factors: Square-root factors, from 1 to 3.
        vasicek: Gaussian factors, from 0 to 2.
        negative: What the filter does with a negative estimate of a square-root factor:
            `"chen-scott"` sets it to zero, and `"geyer-pichler"` to its previous value.
        shift: Add an estimated constant to the short rate, which can then be negative.
    """

    factors: int = 1
    _: KW_ONLY
    vasicek: int = 0
    negative: str = "chen-scott"
    shift: bool = False

    _short_maturity = 0.0
    _gaussian = False

    def __post_init__(self) -> None:
        check_count("factors", self.factors, 1, 3)
        check_count("vasicek", self.vasicek, 0, 2)
        if self.negative not in tuple(_RULES):
            raise InputError(f"negative must be {' or '.join(_RULES)}, not {self.negative!r}.")
        if self.shift and self.vasicek:
            raise InputError(
                "A Gaussian factor's theta already shifts the short rate, so drop --shift (shift=)."
            )
        super().__post_init__()

    @property
    def name(self) -> str:
        return f"cir{self.factors}" + (f"+vasicek{self.vasicek}" if self.vasicek else "")

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"x{i}" for i in range(self.factors + self.vasicek))

    def _each(self, root: Any, normal: Any) -> np.ndarray:
        return np.array([root] * self.factors + [normal] * self.vasicek)

    def parameters(self) -> dict[str, Parameter]:
        each = self._each
        one_level = np.where(np.arange(len(self.factor_names)) > self.factors, 0.0, np.nan)
        shift = Parameter("Normal(0, 0.02)", about="least short rate", unit="percent")
        return {
            "kappa": Parameter("Exponential(1)", "factor", about="speed of mean reversion", lower=0),
            "theta": Parameter(
                each("Exponential(25)", "Normal(0, 0.05)"),
                "factor",
                about="long-run mean",
                lower=each(0, -np.inf),
                fixed=one_level,
                unit="percent",
            ),
            "sigma": Parameter(
                each("LogNormal(-2.8, 1)", "LogNormal(-4.6, 1)"), "factor", about="volatility", lower=0
            ),
            "lam": Parameter(each("Normal(0, 0.5)", "Normal(0, 1)"), "factor", about="price of risk"),
        } | ({"shift": shift} if self.shift else {})

    def _pricing(self, p: Mapping[str, Any]) -> tuple[Any, Any]:
        """Speed and drift at zero."""
        root = self._each(1.0, 0.0)
        return p["kappa"] + root * p["lam"], p["kappa"] * p["theta"] - (1 - root) * p["sigma"] * p["lam"]

    def loadings(self, p: Values, maturities: np.ndarray) -> tuple[Any, Any]:
        (speed, drift), sigma, n = self._pricing(p), p["sigma"], self.factors
        intercept, design = cir_loadings(speed[:n], drift[:n], sigma[:n], maturities)
        if self.vasicek:
            more, columns = vasicek_loadings(speed[n:], drift[n:], pt.diag(sigma[n:] ** 2), maturities)
            intercept, design = intercept + more, pt.concatenate([design, columns], axis=1)
        return intercept + (p["shift"] if self.shift else 0.0), design

    def _step(self, speed: Any, drift: Any, sigma: Any, dt: float) -> dict[str, Any]:
        root, kept = self._each(1.0, 0.0), pt.exp(-speed * dt)
        span, double_span = (dt * gaussian.phi(rate * dt)[0] for rate in (speed, 2 * speed))
        return {
            "state_intercept": drift * span,
            "transition": pt.diag(kept),
            "state_cov": pt.diag(sigma**2 * (root * drift * span**2 / 2 + (1 - root) * double_span)),
            "variance_slope": root * sigma**2 * span * kept,
            "floor": root * _RULES[self.negative].value,
        }

    def dynamics(self, p: Values, dt: float) -> dict[str, Any]:
        kappa, theta, sigma, root = p["kappa"], p["theta"], p["sigma"], self._each(1.0, 0.0)
        spread = pt.diag((root * theta + 1 - root) * sigma**2 / (2 * kappa))
        return self._step(kappa, kappa * theta, sigma, dt) | {"initial_mean": theta, "initial_cov": spread}

    def _pricing_dynamics(self, p: Values, dt: float) -> dict[str, Any]:
        return self._step(*self._pricing(p), p["sigma"], dt)

    def _stepper(self, values: Mapping[str, np.ndarray], system: System, dt: float, pricing: bool) -> Stepper:
        """Exact: noncentral chi-square steps, from the stationary gamma law."""
        n, normal = self.factors, gaussian_stepper(system)
        speed = (self._pricing(values)[0] if pricing else values["kappa"])[..., :n]
        scale = np.maximum(values["sigma"][..., :n] ** 2 * dt * special.exprel(-speed * dt) / 4, 1e-150)
        freedom = np.maximum(system.state_intercept[..., :n] / scale, 1e-300)

        def first(rng: np.random.Generator) -> np.ndarray:
            x, spread = normal.first(rng), values["sigma"][..., :n] ** 2 / (2 * speed) + 1e-150
            x[..., :n] = rng.gamma(system.initial_mean[..., :n] / spread, spread)
            return x

        def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            centre = np.exp(-speed * dt) * np.maximum(x[..., :n], 0) / scale
            roots = scale * rng.noncentral_chisquare(freedom, centre)
            return np.concatenate([roots, normal.next(x, rng)[..., n:]], -1) if self.vasicek else roots

        return Stepper(first, step)

    def _exercise_odds(
        self,
        values: Mapping[str, np.ndarray],
        states: np.ndarray,
        expiry: float,
        slope: np.ndarray,
        room: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if len(self.factor_names) > 1:
            return None
        speed, drift, sigma, x, slope = (
            part[..., 0] for part in (*self._pricing(values), values["sigma"], states, slope)
        )
        variance = np.maximum(sigma, 1e-12) ** 2
        gamma = np.sqrt(speed**2 + 2 * variance)
        reach = 2 / (variance * expiry * special.exprel(gamma * expiry))
        tilt = reach + np.where(speed < 0, 2 / (gamma + abs(speed)), (gamma + speed) / variance)

        def odds(tilt: np.ndarray) -> np.ndarray:
            freedom = np.maximum(4 * drift / variance, 1e-200)
            centre = 2 * reach**2 * np.maximum(x, 0) * np.exp(gamma * expiry) / tilt
            # The series behind the exact law stalls where it is normal to within rounding anyway.
            huge, bound = freedom + centre > 1e9, 2 * room / slope * tilt
            normal = stats.norm.cdf(bound, freedom + centre, np.sqrt(2 * freedom + 4 * centre))
            return np.where(
                huge, normal, stats.ncx2.cdf(bound, np.where(huge, 1, freedom), np.where(huge, 1, centre))
            )

        return odds(tilt + slope), odds(tilt)

    def _charts(self, is_open: Callable[..., bool], maturities: np.ndarray) -> list[Chart]:
        """The cross-section pins down kappa theta and kappa + lam, but not their parts."""

        def drift_chart(i: int) -> Chart:
            def forward(z: Any, p: Values) -> tuple[Any, Any]:
                return [pt.exp(z[0]) / p["kappa"][i]], z[0] - pt.log(p["kappa"][i])

            return Chart([f"theta[{i}]"], forward, lambda p: [pt.log(p["kappa"][i] * p["theta"][i])])

        def pricing_chart(i: int) -> Chart:
            part, scale = (0, 1) if i < self.factors else (1, 100)
            return affine_chart("lam", i, lambda p: scale * self._pricing(p)[part][i])

        charts = [drift_chart(i) for i in range(self.factors) if is_open(f"theta[{i}]")]
        return charts + [pricing_chart(i) for i in range(len(self.factor_names)) if is_open(f"lam[{i}]")]

    def _exchangeable(
        self, values: Mapping[str, np.ndarray]
    ) -> list[tuple[Sequence[str], slice, np.ndarray]]:
        speed, n = self._pricing(values)[0], self.factors
        groups = [(("kappa", "theta", "sigma", "lam"), slice(n), speed[..., :n])]
        return [*groups, (("kappa", "sigma", "lam"), slice(n, None), speed[..., n:])]

    def _shape_guess(self, rng: np.random.Generator) -> dict[str, Any]:
        count = len(self.factor_names)
        edges = np.linspace(np.log(0.005), np.log(0.5 if count == 1 else 3.0), count + 1)
        kappa = rng.permutation(np.exp(rng.uniform(edges[:-1], edges[1:])))
        return {"kappa": kappa, "lam": np.zeros(count), "sigma": self._each(0.05, 0.01)}

    def _path_guess(self, factors: np.ndarray, dt: float) -> dict[str, Any]:
        rate = factors.sum(1)
        shift = min(rate.min(), 0.0) - 0.005 if self.shift else 0.0
        theta = max(rate.mean() - shift, 0.005) / self.factors
        sigma = np.minimum(gaussian.volatilities_of(factors, dt)["sigma"], 0.03) / self._each(
            np.sqrt(theta), 1.0
        )
        return {"theta": self._each(theta, 0.0), "sigma": sigma, "shift": shift}

    def _derived(self, p: Values) -> dict[str, tuple[Any, str | None]]:
        (speed, drift), roots = self._pricing(p), range(self.factors)
        drifts = {f"kappa[{i}] * theta[{i}]": (drift[i], "percent") for i in roots}
        return drifts | {f"kappa[{i}] + lam[{i}]": (speed[i], None) for i in roots}

    def _check_panel(self, panel: Panel) -> list[str]:
        lowest = np.nanmin(panel.values)
        if self.shift or self.vasicek or lowest >= 0:
            return []
        return [
            f"{np.sum(panel.values < 0)} yields are negative, down to "
            f"{100 * lowest:.2f}%, but a CIR model's yields "
            "cannot be, so it can only explain them as noise. Add an estimated shift "
            "with --shift (shift=True), "
            "or use a Gaussian model."
        ]

    def _remarks(self, draws: Mapping[str, np.ndarray], sampled: bool) -> list[str]:
        speed, drift, sigma = (part[:, : self.factors] for part in (*self._pricing(draws), draws["sigma"]))
        feller = (2 * drift >= sigma**2).mean(0)
        verdicts = ", ".join(f"{share:.2f}" if sampled else "yes" if share else "no" for share in feller)
        return [
            "The likelihood is a quasi-likelihood, which treats each step of a square-root factor as normal.",
            f"Pricing speed kappa + lam, by factor: {', '.join(f'{value:.3g}' for value in speed.mean(0))}.",
            "Feller condition 2 kappa theta >= sigma^2, "
            f"{'posterior probability' if sampled else 'at the MLE,'} "
            f"by factor: {verdicts}.",
        ]
