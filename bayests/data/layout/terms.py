"""Maturities for series whose labels are bare numbers, or that have no labels."""

import re
from dataclasses import replace

import numpy as np

from bayests.data.errors import InputError, counted, listed, option
from bayests.data.layout.meaning import Meaning
from bayests.data.layout.series import Series
from bayests.data.layout.table import NoTable, Table
from bayests.data.maturities import PER_YEAR, UNIT_OF_WORD, fold, locate, maturity_label, snap
from bayests.data.request import Request
from bayests.data.writing import could_be_months

_NUMBERED = re.compile(r"([a-z_ .]{0,12}?)(\d{1,6}(?:[.,]\d+)?|\.\d+)")
_YIELD_PREFIXES = re.compile(r"|[xry]|(?:y|yield|yld|rate|zero|spot|zc|mat|maturity|tenor)[_ .]?")


def with_maturities(
    table: Table, series: list[Series], heading: str, titles: list[str], ours: bool, request: Request
) -> list[Series]:
    """The series, with every maturity that bare numbers or the caller supply."""
    numbers = _bare_numbers(series)
    if numbers:
        counts = np.array([count for count in numbers.values() if count > 0] or [0])
        unit, why = _unit(table, np.unique(counts), heading, titles, ours, request)
        if why:
            table.sheet.notes.append(f"Maturities are bare numbers, read as {unit} {why}.")
        years = {at: count if ours else snap(count / PER_YEAR[unit]) for at, count in numbers.items()}
        return [_at(one, years.get(at)) for at, one in enumerate(series)]
    if any(one.meaning.maturity is not None or one.meaning.parameter for one in series):
        return series

    unnamed = [one for one in series if one.meaning.kind != "other"] or series
    if request.maturities is not None and request.maturities.size != len(unnamed):
        unnamed = [one for one in unnamed if one.column in table.numeric]
    if request.maturities is None or request.maturities.size != len(unnamed):
        labelled = any(one.term for one in series)
        fault = f"no maturity in {listed(one.name for one in series)}" if labelled else "no header row"
        given = "" if request.maturities is None else f", not {request.maturities.size}"
        raise NoTable(
            f"{table.sheet.name} has {fault}. Label the columns like 3m and 10y, or name them in order with "
            f"{option('maturities')}: {counted(len(unnamed), 'label')}{given}."
        )
    if np.unique(request.maturities).size < len(unnamed):
        raise InputError(f"{option('maturities')} names two columns of {table.sheet.name} alike.")
    named = listed(map(maturity_label, request.maturities), most=30)
    table.sheet.notes.append(f"Columns have no maturities; named in order, as told: {named}.")
    return [_at(one, years) for one, years in zip(unnamed, request.maturities.tolist(), strict=True)]


def _at(one: Series, years: float | None) -> Series:
    return one if years is None else replace(one, meaning=Meaning(maturity=years) | one.meaning)


def _bare_numbers(series: list[Series]) -> dict[int, float]:
    """By position, the numbers of labels like `12` or `r12` that do not say what they count."""
    matches = {at: _NUMBERED.fullmatch(fold(one.term)) for at, one in enumerate(series)}
    numbers, prefixes = {}, set()
    for at, match in matches.items():
        if match and _YIELD_PREFIXES.fullmatch(match[1]) and not series[at].meaning.publisher:
            prefixes.add(match[1])
            if series[at].meaning.maturity is None or match[1] == "y":
                numbers[at] = float(match[2].replace(",", "."))
    if prefixes == {"y"} and not could_be_months(np.array(list(numbers.values()))):
        return {}  # Y10 is ten years, but y3, y6, y12 may be yields at so many months
    labelled = any(one.meaning.maturity for at, one in enumerate(series) if at not in numbers)
    if labelled:
        return {at: count for at, count in numbers.items() if series[at].term[0].isdigit() and count <= 50}
    return numbers


def _unit(
    table: Table, counts: np.ndarray, heading: str, titles: list[str], ours: bool, request: Request
) -> tuple[str, str]:
    """What bare maturities count, and how we know."""
    if request.maturity_unit:
        return request.maturity_unit, "as told"
    if ours:
        return "years", ""
    # Plurals only: "Month" or "Day" over a column of dates says nothing of maturities.
    words = re.findall(r"(?<![a-z])[a-z]{2,}[sen](?![a-z])", fold(heading))
    for title in map(fold, titles):
        if re.search(r"maturit|tenor|\bterms?\b|laufzeit", title):
            words += re.findall(r"(?:\bin |\(|\[)(\w{3,})", title)
    stated = {UNIT_OF_WORD[word] for word in words if word in UNIT_OF_WORD}
    if len(stated) == 1:
        return stated.pop(), "as the file says"
    if request.maturities is not None:
        wanted = request.maturities
        fits = [unit for unit, per in PER_YEAR.items() if (locate(wanted, counts / per) >= 0).all()]
        if len(fits) == 1 and not _evident_unit(counts):
            return fits[0], "to match the maturities asked for"
    if unit := _evident_unit(counts):
        return unit, "by their sizes"
    rival = "years" if counts.max() <= 100 else "days"
    raise InputError(
        f"{table.sheet.name}: the maturities {listed(f'{count:g}' for count in counts)} could be months or "
        f"{rival}. Give {option('maturity_unit', 'months')} or {option('maturity_unit', rival)}, or label "
        "them like 3m and 10y."
    )


def _evident_unit(counts: np.ndarray) -> str | None:
    longest = counts.max()
    if (counts % 1).any() and longest <= 100 and not (longest > 12 and could_be_months(counts[counts >= 2])):
        return "years"
    # Nobody picks 5, 10 or 20 months, except in a run of every month.
    picked = np.isin(counts, [10, 20]).any() or (5 in counts and counts.size > 1 and 4 not in counts)
    if picked and longest <= 50 and longest % 12:
        return "years"
    if 100 < longest <= 600 and longest % 12 == 0 and np.isin(counts, [12, 24, 36]).any():
        return "months"
    return None
