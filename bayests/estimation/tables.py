"""A fit as text, in percent and basis points."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests.estimation import laplace
from bayests.models.describe import UNITS, columns, number

if TYPE_CHECKING:
    from bayests.estimation.result import Fit

_WIDTH = 100
# The heading and the significant digits of each column.
_ESTIMATES = {
    "mle": ("MLE", 4),
    "se": ("s.e.", 2),
    "mean": ("mean", 4),
    "sd": ("sd", 2),
    "q05": ("5%", 3),
    "q95": ("95%", 3),
}


def wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def parameter_rows(fit: "Fit") -> list[list[str]]:
    """The heading, then a row for each free parameter."""
    table = fit.summary()
    rows = [["", *(heading for name, (heading, _) in _ESTIMATES.items() if name in table)]]
    rows[0] += ["ESS", "R-hat"] if fit._chained else []
    for element, row in zip(fit._density.space.free, table.to_dict("records"), strict=True):
        scale, suffix = UNITS[element.unit]
        cells = [element.label + (f" ({suffix.strip()})" if suffix else "")]
        for name, (_, digits) in _ESTIMATES.items():
            if name in row:
                cells.append(number(row[name] * scale, digits) if np.isfinite(row[name]) else "-")
        rows.append(cells + ([f"{row['ess_bulk']:.0f}", f"{row['r_hat']:.3f}"] if fit._chained else []))
    return rows


def _footnotes(fit: "Fit") -> list[str]:
    mle, found = fit.mle, fit.mle.optima["found"]
    lines = [
        f"Log-likelihood {mle.loglik:.2f}, AIC {mle.aic:.1f}, BIC {mle.bic:.1f}, RMSE {mle.rmse_bp:.1f} bp.",
        f"{found.iloc[0]} of {found.sum()} starts reached this optimum; distinct optima: {len(found)}.",
    ]
    if fit._chained:
        chains, draws = fit._vectors.shape[:2]
        lines.append(f"{chains} chains of {draws} draws; divergences: {fit._health.divergences}.")
    elif fit.posterior is not None:
        lines.append(laplace.label(fit._stats))
    lines[-1] += f" Seed {fit.seed}."
    if fit.model.exact and not fit.model._affine:
        missed = 1e4 * mle.errors["MAE"].iloc[:-1][fit.model._is_exact(fit.panel.maturities)].mean()
        lines.append(f"Inversion error, the mean absolute error at the exact yields: {missed:.2g} bp.")
    return lines + fit._remarks()


def page(fit: "Fit") -> str:
    table = columns(parameter_rows(fit), right_from=1)
    return "\n".join([repr(fit.model), repr(fit.panel), "", table, "", *map(wrapped, _footnotes(fit))])


def html_page(fit: "Fit") -> str:
    heading, *rows = parameter_rows(fit)
    notes = [*_footnotes(fit), *(f"Warning: {note}" for note in fit.warnings)]
    return (
        f"<p><b>{escape(repr(fit.model))}</b><br>{escape(repr(fit.panel))}</p>"
        f"{pd.DataFrame(rows, columns=heading).to_html(index=False, border=0)}"
        f"<p>{'<br>'.join(map(escape, notes))}</p>"
    )
