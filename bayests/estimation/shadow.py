"""The shadow rate of a fitted Black model."""

import numpy as np
import pandas as pd

from bayests.data import InputError
from bayests.estimation.result import Fit
from bayests.models.black import Black


def shadow_rate(fit: Fit, *, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
    """By date, given all the data: the shadow rate, whose maximum with `alpha` is the short rate.

    At the bound every floored factor is negative, and the one nearest to zero sets the shadow rate.
    Columns are `mean` and the 90% band `q05` and `q95`, in decimals, and the probability `at_bound`. They
    hold the uncertainty of the states and, if there is a posterior, of the parameters.
    """
    if not isinstance(fit, Fit) or not isinstance(fit.model, Black):
        given = fit.model.name if isinstance(fit, Fit) else f"a {type(fit).__name__}"
        raise InputError(f"A shadow rate needs a fit of Black's model, such as black2, not {given}.")
    density, vectors = fit._density, fit._draws(draws)
    rng = np.random.default_rng(fit.seed if seed is None else seed)
    paths = [density.likelihood.draw_states(packed, rng) for packed in density.space.packed(vectors)]
    states = np.stack(paths, 1)[fit.panel.steps]
    rate, bound = fit.model._shadow_rate(density.space.values(vectors), states)
    low, high = np.quantile(rate, [0.05, 0.95], axis=1)
    return pd.DataFrame(
        {"mean": rate.mean(1), "q05": low, "q95": high, "at_bound": bound.mean(1)}, fit.panel.dates
    )
