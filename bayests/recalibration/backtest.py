"""The paper's backtest: returns of a bond portfolio over disjoint months, against simulated bands."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from bayests.data import InputError
from bayests.recalibration import grid
from bayests.recalibration.extension import HullWhite
from bayests.recalibration.parameters import Parameters
from bayests.recalibration.processes import Moment, StochasticVolatility, variances
from bayests.recalibration.rolling import Rolling
from bayests.recalibration.scenarios import simulate

BONDS = np.array([2, 3, 4, 5, 6, 9, 12, 24, 36, 60, 84, 120]) / 12
BANDS = {50: ("q25", "q75"), 90: ("q05", "q95")}
VOLATILITIES = ("constant", "stochastic")
_QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


def holding(step: float) -> tuple[int, np.ndarray]:
    """The steps in a month, and in each bond."""
    if step > 1.01 / 52:
        raise InputError(
            "Volatility moves within the backtest's month, so it needs daily or weekly yields. "
            "For others, use `bayests fit` and then `bayests scenarios`."
        )
    return round(1 / 12 / step), grid.maturity_steps(BONDS, step)


def _log_return(before: np.ndarray, after: np.ndarray, step: float) -> np.ndarray:
    """Of equal wealth in each bond, from the bonds' yields at the start and at the end of the month."""
    month, bonds = holding(step)
    return np.log(np.exp(step * (bonds * before - (bonds - month) * after)).mean(-1))


def portfolio_returns(
    model: HullWhite, process: Callable[[Moment], Parameters] | None, paths: int, seed: int
) -> np.ndarray:
    """Over one month, under the real-world measure."""
    step = model.parameters.step
    month, bonds = holding(step)
    left, before = step * (bonds - month), model.curve(step * bonds)
    scenarios = simulate(model, month, paths=paths, maturities=left, every=month, process=process, seed=seed)
    ends = (chunk["yields"].to_numpy()[:, -1] for chunk in scenarios.chunks())
    return np.concatenate([_log_return(before, after, step) for after in ends])


class _CountingFloor:
    def __init__(self, process: StochasticVolatility) -> None:
        self._process, self.hits, self.draws = process, 0, 0

    def __call__(self, now: Moment) -> Parameters:
        p = self._process(now)
        floored = variances(p) < self._process.floor * (1 + 1e-9)
        self.hits, self.draws = self.hits + int(floored.sum()), self.draws + floored.size
        return p


def _describe(returns: np.ndarray) -> dict[str, float]:
    mean, sd = returns.mean(), returns.std()
    square = (scores := (returns - mean) / sd) ** 2
    moments = {"mean": mean, "sd": sd, "skewness": (square * scores).mean(), "kurtosis": (square**2).mean()}
    return moments | dict(zip(_QUANTILES, np.quantile(returns, list(_QUANTILES.values())), strict=True))


def months(rolling: Rolling, history: int) -> list[tuple[int, int]]:
    """The panel's rows at the start and end of each month. Each start has `history` estimates before it."""
    steps, month = rolling.panel.steps, holding(rolling.panel.dt)[0]
    row_at = {step: row for row, step in enumerate(steps.tolist())}
    found: list[tuple[int, int]] = []
    for row in rolling.estimates["row"].to_numpy()[history:].tolist():
        if (not found or row >= found[-1][1]) and steps[row] + month in row_at:
            found.append((row, row_at[steps[row] + month]))
    return found


def run(
    rolling: Rolling, history: int, hold_speeds: bool, paths: int, seed: int, advance: Callable[[int], None]
) -> pd.DataFrame:
    """A row for each month and kind of volatility. The two kinds share their shocks."""
    panel, periods = rolling.panel, months(rolling, history)
    month, bonds = holding(panel.dt)
    before, after = (grid.interpolated(panel, panel.dt * counts) for counts in (bonds, bonds - month))
    rows = {}
    for first, last in periods:
        date = panel.dates[first]
        model = rolling.model(date)
        stochastic = _CountingFloor(rolling.volatility(date, history=history, hold_speeds=hold_speeds))
        realised = _log_return(before[first], after[last], panel.dt)
        own_seed = int(np.random.default_rng([seed, first]).integers(2**31))
        for kind, process in zip(VOLATILITIES, (None, stochastic), strict=True):
            returns = portfolio_returns(model, process, paths, own_seed)
            outcome = {"end": panel.dates[last], "realised": realised, "rank": (returns < realised).mean()}
            floored = process.hits / max(process.draws, 1) if process else 0.0
            rows[kind, date] = outcome | _describe(returns) | {"floored": floored}
        advance(len(periods))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["volatility", "date"]).sort_index()


def coverage(returns: pd.DataFrame) -> pd.DataFrame:
    """A row for each band and kind of volatility, with two binomial tests.

    `p_nominal` is two-sided, against the band's own probability. `p_better` is one-sided: the chance that,
    of the months that only one kind covers, a fair coin gives this kind so many (`alone`) or more.
    Coverage rewards mere width; the interval `score`, width plus a penalty for misses, does not. Low is good.
    """
    rows = {}
    for band, (low, high) in BANDS.items():
        inside = returns["realised"].between(returns[low], returns[high])
        miss = (returns["realised"] - returns["realised"].clip(returns[low], returns[high])).abs()
        score = returns[high] - returns[low] + miss * 2 / (1 - band / 100)
        for kind, other in (VOLATILITIES, VOLATILITIES[::-1]):
            own, rival = inside.loc[kind].to_numpy(), inside.loc[other].to_numpy()
            alone = int((own & ~rival).sum())
            rows[band, kind] = {
                "months": len(own),
                "covered": int(own.sum()),
                "coverage": own.mean(),
                "p_nominal": stats.binomtest(int(own.sum()), len(own), band / 100).pvalue,
                "alone": alone,
                "p_better": stats.binom.sf(alone - 1, (own != rival).sum(), 0.5),
                "score": score.loc[kind].mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["band", "volatility"])
