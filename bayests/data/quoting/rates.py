"""Rate conventions: everything becomes a continuously compounded zero yield."""

import numpy as np

COUPONS_A_YEAR = {"annual": 1, "semiannual": 2}


def to_continuous(yields: np.ndarray, years: np.ndarray, compounding: str) -> np.ndarray:
    """Continuous rates from others. `simple/360` is simple interest on ACT/360, the money-market rule."""
    if compounding == "continuous":
        return yields
    if compounding in COUPONS_A_YEAR:
        return COUPONS_A_YEAR[compounding] * np.log1p(yields / COUPONS_A_YEAR[compounding])
    accrual = years * (365 / 360 if compounding == "simple/360" else 1)
    return np.log1p(yields * accrual) / years


def bootstrap(par: np.ndarray, years: np.ndarray, frequency: int) -> np.ndarray:
    """Zero yields that price each date's par bonds at 1, with NaN where none does.

    Coupons fall `frequency` times a year, counted back from maturity, and a short first one is paid pro
    rata: a bill earns simple interest. Forward rates are flat between the maturities quoted on a date.
    """
    zeros = np.full(par.shape, np.nan)
    seen = ~np.isnan(par)
    _, patterns = np.unique(np.packbits(seen, axis=1), axis=0, return_inverse=True)
    for rows in np.split(np.argsort(patterns, axis=None), np.cumsum(np.bincount(patterns.ravel()))[:-1]):
        block = np.ix_(rows, np.flatnonzero(seen[rows[0]]))
        zeros[block] = _bootstrap_complete(par[block], years[seen[rows[0]]], frequency)
    return zeros


def _bootstrap_complete(par: np.ndarray, years: np.ndarray, frequency: int) -> np.ndarray:
    knots = np.concatenate([[0], years])
    log_discounts = np.zeros((len(par), knots.size))
    for knot, (maturity, coupon) in enumerate(zip(years, par.T, strict=True), 1):
        times = maturity - np.arange(np.ceil(maturity * frequency - 1e-9))[::-1] / frequency
        flows = np.outer(coupon, np.diff(times, prepend=0))
        flows[:, -1] += 1

        right = np.searchsorted(knots, times).clip(1, knot)
        share = (times - knots[right - 1]) / np.diff(knots)[right - 1]
        # This knot's own log discount is still 0, so these are the parts already known.
        flows *= np.exp(log_discounts[:, right - 1] * (1 - share) + log_discounts[:, right] * share)
        log_discounts[:, knot] = _solve(flows, share * (right == knot), -coupon * maturity)
    return -log_discounts[:, 1:] / years


def _solve(flows: np.ndarray, weights: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Newton's method for x in sum(flows * exp(weights * x)) = 1, for all dates at once."""
    with np.errstate(all="ignore"):
        for _ in range(100):
            present = flows * np.exp(np.outer(guess, weights))
            miss = present.sum(axis=1) - 1
            guess = guess - (miss / (present @ weights)).clip(-1, 1)
            if not (np.abs(miss) > 1e-13).any():
                break
    return np.where(np.abs(miss) < 1e-12, guess, np.nan)


def svensson(parameters: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Zero yields from rows of beta0..beta3, tau1, tau2. Where beta3 is 0, tau2 is not looked at."""
    beta0, beta1, beta2, beta3, tau1, tau2 = parameters.T[:, :, None]

    def slope(tau: np.ndarray) -> np.ndarray:
        return -np.expm1(-years / tau) * tau / years

    def hump(tau: np.ndarray) -> np.ndarray:
        return slope(tau) - np.exp(-years / tau)

    return beta0 + beta1 * slope(tau1) + beta2 * hump(tau1) + beta3 * hump(np.where(beta3 == 0, 1, tau2))
