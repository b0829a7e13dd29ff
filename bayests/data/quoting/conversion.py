"""From numbers as quoted to continuously compounded zero yields."""

from collections.abc import Sequence

import numpy as np

from bayests.data.errors import InputError, counted, listed, option
from bayests.data.maturities import maturity_label
from bayests.data.quoting import rates
from bayests.data.quoting.plausibility import refuse_absurd, without_fillers
from bayests.data.quoting.quotes import Convention, Joined, Quotes, join
from bayests.data.quoting.units import UNIT_NAMES, settle_units
from bayests.data.request import PER_UNIT, Request

# Some authors count the betas from 1, which is why there is a beta4.
PARAMETERS = ("beta0", "beta1", "beta2", "beta3", "beta4", "tau1", "tau2")


def zero_yields(
    series: Sequence[Quotes], convention: Convention, years: np.ndarray | None, request: Request
) -> tuple[list[Quotes], list[str]]:
    """Series of one convention, joined and converted. `years` are where Svensson curves are evaluated."""
    source = listed(one.file for one in series)
    table, notes = join(series), []
    if not table.dates.size:
        raise InputError(f"{source} has dates but no yields: every cell is missing.")
    if table.repeats:
        notes.append(f"Merged {counted(table.repeats, 'value')} given twice and alike.")
    if convention.quote == "svensson":
        table = _evaluated(source, series, table, years, request.units, convention.units, notes)
    table, dropped = without_fillers(table)

    with np.errstate(invalid="ignore", divide="ignore"):
        if convention.quote == "par":
            values = _bootstrapped(table, convention.compounding, notes)
        else:
            values = rates.to_continuous(table.values, table.keys, convention.compounding)
    zeros = table._replace(values=values).columns(source, maturity_label)
    failed = np.argwhere(~np.isfinite(values) & ~np.isnan(table.values))
    if failed.size:
        row, column = failed[0]
        raise InputError(
            f"{zeros[column].where(row)}: no zero yield matches {table.values[row, column]:.2%}. "
            f"Check that date's yields, and {option('quote')} and {option('compounding')}."
        )
    return zeros, notes + dropped


def _bootstrapped(table: Joined, compounding: str, notes: list[str]) -> np.ndarray:
    frequency = rates.COUPONS_A_YEAR.get(compounding, 2)
    par = 2 * np.expm1(table.values / 2) if compounding == "continuous" else table.values
    notes.append(
        f"Bootstrapped to continuous zero yields: {'annual' if frequency == 1 else 'semiannual'} coupons, "
        "flat forward rates between maturities."
    )
    if table.keys[0] > 2:
        notes.append(
            f"The curve is taken as flat up to {maturity_label(table.keys[0])}, its shortest maturity; "
            "shorter ones would make the zero yields more accurate."
        )
    return rates.bootstrap(par, table.keys, frequency)


def _evaluated(
    source: str,
    series: Sequence[Quotes],
    table: Joined,
    years: np.ndarray | None,
    told_units: str | None,
    stated_units: str | None,
    notes: list[str],
) -> Joined:
    parameters = _parameters(source, series, table)
    if years is None:
        raise InputError(
            f"{source} holds Svensson parameters, not yields. Say where to evaluate the curves with "
            f"{option('maturities', '1y,5y,10y')}."
        )

    def at(terms: np.ndarray, per_unit: float = 1) -> Joined:
        values = rates.svensson(parameters, terms) / per_unit
        whole = ~np.isnan(values).any(axis=1)
        return Joined(table.dates[whole], terms, values[whole])

    # The whole curve tells the units better than the maturities asked for.
    whole_curve = at(np.array([1.0, 5.0, 10.0, 20.0]))
    if not whole_curve.dates.size:
        raise InputError(f"{source} has no date with all its Svensson parameters.")
    columns = whole_curve.columns(source, maturity_label)
    units, why = (told_units, "as told") if told_units else settle_units(source, columns, stated_units)
    curves = at(np.unique(years), PER_UNIT[units])
    refuse_absurd(curves.columns(source, maturity_label))
    notes.append(
        f"Svensson curves evaluated at the maturities asked for; betas in {UNIT_NAMES[units]}, {why}."
    )
    if partial := table.dates.size - curves.dates.size:
        notes.append(f"Dropped {counted(partial, 'date')} with some parameters missing.")
    return curves


def _parameters(source: str, series: Sequence[Quotes], table: Joined) -> np.ndarray:
    """Columns of beta0..beta3, tau1 and tau2. A Nelson-Siegel curve has beta3 = 0."""
    found = {PARAMETERS[int(key)]: column for key, column in zip(table.keys, table.values.T, strict=True)}
    if "beta0" not in found and ("beta4" in found or ("beta3" in found and "tau2" not in found)):
        found = {PARAMETERS[PARAMETERS.index(name) - name.startswith("beta")]: found[name] for name in found}
    needed = ["beta0", "beta1", "beta2", "tau1"] + ["beta3", "tau2"] * ("beta3" in found or "tau2" in found)
    if absent := [name for name in needed if name not in found]:
        raise InputError(
            f"{source} lacks the Svensson parameters {listed(absent)}. Add their columns or files."
        )
    nothing = np.full(table.dates.size, np.nan)
    beta3, tau2 = found.get("beta3", nothing), found.get("tau2", nothing)
    beta3 = np.where(np.isnan(beta3) & ~(tau2 > 0), 0, beta3)
    for name, faulty in (("tau1", found["tau1"] <= 0), ("tau2", (tau2 <= 0) & (beta3 != 0))):
        for one in series:
            cells = np.flatnonzero(np.isin(one.dates, table.dates[faulty]))
            if PARAMETERS[int(one.key)] == name and cells.size:
                raise InputError(
                    f"{one.where(cells[0])}: {name} must be positive. Correct or empty the cell."
                )
    return np.column_stack([found["beta0"], found["beta1"], found["beta2"], beta3, found["tau1"], tau2])
