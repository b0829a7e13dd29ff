"""Posterior predictive paths of the yield curve."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayests.data import InputError, Panel
from bayests.estimation.result import Fit
from bayests.forecasting.horizon import horizon_steps
from bayests.models.stepping import apply_matrix, covariance_root

logger = logging.getLogger(__name__)

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_MOST_CELLS = 250_000_000  # 2 GB of draws


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Joint paths of future yields.

    Attributes:
        draws: In decimals, by `draw`, `date` and `maturity`.
        history: The panel that the paths continue.
    """

    draws: xr.DataArray
    history: Panel

    def to_frame(self) -> pd.DataFrame:
        """A row for each date and maturity: `mean`, `q05`, `q25`, `q50`, `q75` and `q95`."""
        values = self.draws.to_numpy()
        levels = np.stack(
            [np.quantile(day, list(QUANTILES.values()), axis=0) for day in values.swapaxes(0, 1)], 1
        )
        columns = {
            "mean": values.mean(0).ravel(),
            **dict(zip(QUANTILES, levels.reshape(len(levels), -1), strict=True)),
        }
        index = pd.MultiIndex.from_product([self.draws.get_index(name) for name in ("date", "maturity")])
        return pd.DataFrame(columns, index)

    def __repr__(self) -> str:
        count, steps, maturities = self.draws.shape
        return f"Forecast({count} paths of {maturities} maturities, {steps} steps to {self.draws.get_index('date')[-1]:%Y-%m-%d})"


def forecast(fit: Fit, horizon: str | int = "1y", *, draws: int = 4000, seed: int | None = None) -> Forecast:
    """Paths that carry the uncertainty of the parameters, today's state, future shocks and noise.

    Args:
        horizon: Like `"5d"`, `"3m"` or `"1y"`, or a number of steps.
        draws: How many paths. Each uses one posterior draw; a fit without a posterior uses its MLE.
        seed: By default the fit's own.
    """
    panel, space = fit.panel, fit._density.space
    steps, vectors = horizon_steps(horizon, panel), fit._draws(draws)
    if draws * steps * len(panel.maturities) > _MOST_CELLS:
        raise InputError(
            f"{draws} paths of {steps} steps need over 2 GB. Lower --draws (draws=) or the horizon."
        )
    if fit.posterior is None:
        logger.info("This fit has no posterior, so the forecast ignores uncertainty about the parameters.")
    rng = np.random.default_rng(fit.seed if seed is None else seed)
    last = [(filtered.mean[-1].copy(), filtered.cov[-1].copy()) for filtered in fit._density.filters(vectors)]
    mean, cov = map(np.array, zip(*last, strict=True))
    state = mean + apply_matrix(covariance_root(cov), rng.standard_normal(mean.shape))
    system = space.system(vectors)
    stepper, curve = space.stepper(vectors), space.curve(vectors)
    paths = np.empty((steps, draws, len(panel.maturities)))
    for step in paths:
        state = stepper.next(state, rng)
        step[:] = curve(state)
        step += system.noise_sd * rng.standard_normal(step.shape)
    coords = {"draw": np.arange(draws), "date": panel.future_dates(steps), "maturity": panel.maturities}
    return Forecast(xr.DataArray(paths.swapaxes(0, 1), coords, tuple(coords), name="yields"), panel)
