"""A panel described for people."""

import numpy as np

from bayests.data.errors import counted
from bayests.data.maturities import maturity_label
from bayests.data.panel import Panel
from bayests.data.timegrid import as_days

_COMPONENTS = 5


def variance_shares(values: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """Each principal component's share of variance, and the shape of the block that it is measured on.

    The block is the largest complete one left by dropping the emptiest maturities, then ragged dates.
    """
    seen = ~np.isnan(values)
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(seen[:, order], axis=1)
    cells = complete.sum(axis=0) * np.arange(1, order.size + 1)
    width = order.size - int(cells[::-1].argmax())
    block = values[np.ix_(complete[:, width - 1], order[:width])]
    if len(block) < 3 or width < 2 or not np.ptp(block, axis=0).any():
        return np.empty(0), block.shape
    variances = np.linalg.svd(block - block.mean(axis=0), compute_uv=False) ** 2
    return variances / variances.sum(), block.shape


def describe(panel: Panel) -> str:
    days, missing = as_days(panel.dates), np.isnan(panel.values)
    per_year = f"1/{1 / panel.dt:.6g}" if panel.dt < 1 else f"{panel.dt:.6g}"
    empty_steps = panel.steps[-1] + 1 - len(panel)
    gaps = f"; {counted(empty_steps, 'step')} in gaps" if empty_steps else ""
    lines = [
        f"Source      {panel.source}",
        f"Dates       {len(panel)}, from {days[0]} to {days[-1]}",
        f"Frequency   {panel.freq}, dt = {per_year} year{gaps}",
        f"Maturities  {panel.maturities.size}: {' '.join(map(maturity_label, panel.maturities))}",
        f"Missing     {missing.sum()} of {counted(missing.size, 'cell')} ({missing.mean():.1%})",
        "",
        "Assumed",
        *(f"  {note}" for note in panel.notes),
        "",
        "Zero yields, continuously compounded, in percent",
        f"  {'maturity':>9} {'first date':>11} {'last date':>11} {'missing':>8}"
        f" {'min':>8} {'mean':>8} {'max':>8}",
    ]
    for years, column, absent in zip(panel.maturities, 100 * panel.values.T, missing.T, strict=True):
        seen, when = column[~absent], days[~absent].astype(str)
        first, last = (when[0], when[-1]) if seen.size else ("-", "-")
        levels = f" {seen.min():8.3f} {seen.mean():8.3f} {seen.max():8.3f}" if seen.size else ""
        lines.append(f"  {maturity_label(years):>9} {first:>11} {last:>11} {absent.sum():8d}{levels}")
    return "\n".join([*lines, "", *_components(panel)])


def _components(panel: Panel) -> list[str]:
    shares, (dates, maturities) = variance_shares(panel.values)
    if not shares.size:
        return ["Principal components need two maturities that move over three dates."]
    leading = shares[:_COMPONENTS]
    return [
        f"Principal components of {maturities} maturities on {dates} dates, a guide to the number of factors",
        "  component " + "".join(f"{number:10d}" for number in range(1, leading.size + 1)),
        "  variance  " + "".join(f"{share:10.3%}" for share in leading),
        "  cumulative" + "".join(f"{share:10.3%}" for share in leading.cumsum()),
    ]
