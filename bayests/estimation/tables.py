"""A fit as text, in percent and basis points."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from bayests.models.describe import UNITS, columns, number

if TYPE_CHECKING:
    from bayests.estimation.result import Fit

_WIDTH = 100


def wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def parameter_rows(fit: "Fit") -> list[list[str]]:
    """The heading, then a row for each free parameter."""
    sampled = fit.posterior is not None
    rows = [["", "MLE", "s.e.", *(["mean", "sd", "5%", "95%", "ESS", "R-hat"] if sampled else [])]]
    for element, row in zip(fit._density.space.free, fit.summary().to_dict("records"), strict=True):
        scale, suffix = UNITS[element.unit]
        cells = [element.label + (f" ({suffix.strip()})" if suffix else "")]
        for name, digits in {"mle": 4, "se": 2, "mean": 4, "sd": 2, "q05": 3, "q95": 3}.items():
            if name in row:
                cells.append(number(row[name] * scale, digits) if np.isfinite(row[name]) else "-")
        rows.append(cells + ([f"{row['ess_bulk']:.0f}", f"{row['r_hat']:.3f}"] if sampled else []))
    return rows


def page(fit: "Fit") -> str:
    mle, found = fit.mle, fit.mle.optima["found"]
    lines = [
        f"{fit.model!r} on {fit.panel!r}",
        "",
        columns(parameter_rows(fit), right_from=1),
        "",
        f"Log-likelihood {mle.loglik:.2f}, AIC {mle.aic:.1f}, BIC {mle.bic:.1f}, RMSE {mle.rmse_bp:.1f} bp.",
        f"{found.iloc[0]} of {found.sum()} finished starts reached this optimum; distinct optima: {len(found)}.",
    ]
    if fit.posterior is not None:
        chains, draws = fit._vectors.shape[:2]
        lines.append(
            f"{chains} chains of {draws} draws; divergences: {fit._health.divergences}. Seed {fit.seed}."
        )
    if fit.model.exact and not fit.model._affine:
        missed = 1e4 * mle.errors["MAE"].iloc[:-1][fit.model._is_exact(fit.panel.maturities)].mean()
        lines.append(f"Inversion error, the mean absolute error at the exact yields: {missed:.2g} bp.")
    return "\n".join([*lines, *map(wrapped, fit._remarks())])
