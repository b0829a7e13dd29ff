"""Which of a table's series make up the curve."""

import re
from collections.abc import Callable

import numpy as np

from bayests.data.cells.numbers import is_number
from bayests.data.errors import listed, option
from bayests.data.files.sheet import Sheet
from bayests.data.layout.series import Series
from bayests.data.layout.table import NoTable
from bayests.data.maturities import LONGEST, UNIT_OF_WORD, fold, locate, plain_maturity
from bayests.data.request import Request


def matching(sheet: Sheet, series: list[Series], text: str | None) -> list[Series]:
    """The series with `text` as a whole label, or else as a word, or else anywhere."""
    if text is None:
        return series
    wanted = re.escape(fold(text))
    for pattern in (f"^{wanted}$", rf"(?<![^\W_]){wanted}(?![^\W_])", wanted):
        if found := [one for one in series if any(re.search(pattern, fold(label)) for label in one.labels)]:
            sheet.notes.append(f"Read only the series that match {option('series', text)}.")
            return found
    raise NoTable(
        f"{sheet.name} has no series that {option('series', text)} matches. "
        f"It has {listed((one.name for one in series), most=12)}."
    )


def choose(sheet: Sheet, series: list[Series], request: Request) -> tuple[list[Series], list[str]]:
    """The series to read, and notes on the others."""
    notes = []

    def drop(reason: str, unwanted: Callable[[Series], object], unless_all: bool = True) -> None:
        nonlocal series
        kept = [one for one in series if not unwanted(one)]
        if len(kept) < len(series) and (kept or not unless_all):
            notes.append(f"Skipped, {reason}: {listed(one.name for one in series if unwanted(one))}.")
            series = kept

    def asked_for(one: Series) -> bool:
        years = np.array([one.meaning.maturity])
        return request.maturities is not None and locate(years, request.maturities)[0] >= 0

    everything = series
    if _use_parameters(series, request):
        drop("as the Svensson parameters are used", lambda one: not one.meaning.parameter)
        return series, notes
    drop("with no maturity", lambda one: not 0 < (one.meaning.maturity or 0) <= LONGEST, unless_all=False)
    drop("as not yields", lambda one: one.meaning.kind == "other", unless_all=bool(request.quote))
    drop("as forward rates", lambda one: one.meaning.kind == "forward", unless_all=bool(request.quote))
    if not series:
        forward = any(one.meaning.kind == "forward" for one in everything)
        raise NoTable(
            f"{sheet.name} holds {'forward rates, not yields' if forward else 'no yields by maturity'}: "
            f"{listed(one.name for one in everything)}. Use the spot curve, with labels like 3m and 10y, or "
            f"give {option('quote', 'zero')} if the labels mislead."
        )
    if len(series) > 2 and sum(bool(re.match(r"[MYmy]\d", one.term)) for one in series) == 1:
        drop("as a money stock", lambda one: re.fullmatch("M[0-4]", one.term) and not asked_for(one))
    drop("as real yields", lambda one: one.meaning.real)
    drop(
        "as money-market rates (name them in --maturities to keep them)",
        lambda one: one.meaning.kind == "money" and not asked_for(one),
    )
    kinds = {one.meaning.kind for one in series}
    if {"zero", "par"} <= kinds:
        other = "zero" if request.quote == "par" else "par"
        drop(f"as {other} yields", lambda one: one.meaning.kind == other)
    if kinds & {"zero", "par"} or sum(map(_is_plain, series)) > max(1, len(series) / 2):
        drop(
            "as not part of the curve (name them in --maturities to keep them)",
            lambda one: not (one.meaning.kind or _is_plain(one) or asked_for(one)),
        )
    # Where a maturity is there twice, a code or a plain label is the curve and the other is an extra.
    clear = {one.meaning.maturity for one in series if one.meaning.publisher or _is_plain(one)}
    drop(
        "as second series of a maturity",
        lambda one: one.meaning.maturity in clear and not (one.meaning.publisher or _is_plain(one)),
    )
    stems = {_stem(one.term) for one in series if not (one.meaning.publisher or _is_plain(one))}
    if len(stems) > 1 and not kinds & {"zero", "par"}:
        notes.append(f"Taken as one curve (--series picks some): {listed(one.name for one in series)}.")
    return series, notes


def _stem(label: str) -> tuple[str, ...]:
    """The words of a label, less its maturity."""
    return tuple(word for word in re.findall(r"[^\W\d_]+", fold(label)) if word not in UNIT_OF_WORD)


def _is_plain(one: Series) -> bool:
    label = re.sub(r"\s*[(\[]?(?:%|bps?|percent)[)\]]?$", "", one.term)
    return not label or plain_maturity(label) is not None or is_number(label)


def _use_parameters(series: list[Series], request: Request) -> bool:
    """Parameters serve unless the file also tabulates the yields that are wanted."""
    if not any(one.meaning.parameter for one in series):
        return False
    yields = [one.meaning for one in series if one.meaning.kind not in ("other", "forward")]
    years = np.array([one.maturity for one in yields if one.maturity and not one.parameter])
    if not years.size:
        return True
    whole = len({one.meaning.parameter for one in series} - {None}) >= 4
    return whole and request.maturities is not None and bool((locate(request.maturities, years) < 0).any())
