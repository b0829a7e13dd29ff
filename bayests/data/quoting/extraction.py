"""Reading the chosen series' dates and numbers, and settling how they are quoted."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bayests.data.cells.date_columns import read_dates
from bayests.data.cells.numbers import read_numbers
from bayests.data.errors import InputError, counted, listed, option
from bayests.data.files.sheet import Sheet
from bayests.data.layout.meaning import Meaning
from bayests.data.layout.publishers import layout_meaning
from bayests.data.layout.series import Series
from bayests.data.layout.survey import Survey
from bayests.data.layout.table import Block
from bayests.data.quoting.conversion import PARAMETERS
from bayests.data.quoting.plausibility import refuse_absurd
from bayests.data.quoting.quotes import Convention, Quotes
from bayests.data.quoting.units import UNIT_NAMES, in_decimals, refuse_mixed_units, settle_units
from bayests.data.request import Request

_COMPOUNDING_NAMES = {"simple": "simple interest", "simple/360": "simple interest on ACT/360"}


def extract(survey: Survey, request: Request) -> list[tuple[Convention, Quotes]]:
    """Each series with its convention. Yields come back in decimals."""
    sheet = survey.table.sheet
    blocks = {one.block.date_column: one.block for one in survey.series}
    dates = {column: _dates(sheet, block, request) for column, block in blocks.items()}
    read = [_numbers(sheet, one, dates[one.block.date_column]) for one in survey.series]
    filled = [bool(np.isfinite(quotes.values).any()) for quotes, _ in read]
    if not any(filled):
        raise InputError(f"{sheet.name} has dates but no yields under {listed(q.name for q, _ in read)}.")
    if not all(filled) and not survey.ours:
        empty = (quotes.name for (quotes, _), has_values in zip(read, filled, strict=True) if not has_values)
        sheet.notes.append(f"Skipped, as empty: {listed(empty)}.")
        read = [pair for pair, has_values in zip(read, filled, strict=True) if has_values]
    _note_empty_dates(sheet, [quotes for quotes, _ in read])

    if read[0][1].parameter:
        meaning = read[0][1]
        if request.quote == "par":
            raise InputError(
                f"{sheet.name}: Svensson curves are of zero yields; drop {option('quote', 'par')}."
            )
        convention = _convention(sheet, meaning, request)
        units = next((meaning.units for _, meaning in read if meaning.units), None)
        return [(Convention("svensson", convention.compounding, units), quotes) for quotes, _ in read]

    values = np.concatenate([quotes.values for quotes, _ in read])
    labels = [one.term for one in survey.series]
    headings = [*survey.header.titles, *survey.header.rows.ravel()]
    layout = Meaning() if survey.ours else layout_meaning(sheet.file, headings, labels, values)
    # What the file states outweighs what its looks suggest.
    meanings = [own | layout if own.kind in (None, layout.kind) else own for _, own in read]
    # Plain labels beside described ones belong to the same curve.
    curve = next((meaning for meaning in meanings if meaning.kind in ("zero", "par")), Meaning())
    shared = Meaning(kind=curve.kind, compounding=curve.compounding)
    meanings = [meaning if meaning.kind else meaning | shared for meaning in meanings]

    yields = _scaled(sheet, [quotes for quotes, _ in read], meanings, survey.ours, request)
    if survey.ours and not (request.quote or request.compounding):
        return [(Convention("zero", "continuous"), quotes) for quotes in yields]
    return [
        (_convention(sheet, meaning, request), one) for meaning, one in zip(meanings, yields, strict=True)
    ]


def _dates(sheet: Sheet, block: Block, request: Request) -> np.ndarray:
    def cell(at: int) -> tuple[str, str]:
        return sheet.where(block.rows[at], block.date_column), sheet.cells[block.rows[at], block.date_column]

    return read_dates(block.parts, cell, request.date_order, sheet.notes)


def _numbers(sheet: Sheet, series: Series, dates: np.ndarray) -> tuple[Quotes, Meaning]:
    rows, meaning = series.rows, series.meaning

    def where(at: int) -> str:
        return sheet.where(rows[at], series.column) + (f" ({series.name})" if series.term else "")

    values, units = read_numbers(sheet.cells[rows, series.column], where)
    key = PARAMETERS.index(meaning.parameter) if meaning.parameter in PARAMETERS else meaning.maturity
    if key is None:
        raise InputError(
            f"{sheet.name}: {series.name} is no Svensson parameter. Use beta0..3, tau1 and tau2."
        )
    own_dates = dates if rows.size == dates.size else dates[series.picks]
    return Quotes(sheet.file, series.name, key, own_dates, values, where), Meaning(units=units) | meaning


def _note_empty_dates(sheet: Sheet, series: list[Quotes]) -> None:
    calendars = {id(one.dates): np.zeros(one.dates.size, dtype=bool) for one in series}
    dates = {id(one.dates): one.dates for one in series}
    for one in series:
        calendars[id(one.dates)] |= ~np.isnan(one.values)
    filled = np.concatenate([dates[key][seen] for key, seen in calendars.items()])
    if empty := np.setdiff1d(np.concatenate(list(dates.values())), filled).size:
        sheet.notes.append(f"Dropped {counted(empty, 'date')} with no values, such as holidays.")


def _scaled(
    sheet: Sheet, series: list[Quotes], meanings: list[Meaning], ours: bool, request: Request
) -> list[Quotes]:
    stated = {meaning.units for meaning in meanings} - {None}
    # One statement of units serves the columns that make none.
    default = next(iter(stated)) if len(stated) == 1 else None
    groups = defaultdict(list)
    for at, meaning in enumerate(meanings):
        groups[meaning.units or default].append(at)
    scaled = list(series)
    for units, members in groups.items():
        if request.units:
            units, why = request.units, "as told"
        elif ours:
            units, why = "decimal", "as bayests writes them"
        else:
            publisher = meanings[members[0]].publisher
            units, why = settle_units(sheet.name, [series[at] for at in members], units)
            why = f"as from {publisher}" if publisher and meanings[members[0]].units else why
        which = f" ({listed(series[at].name for at in members)})" if len(groups) > 1 else ""
        sheet.notes.append(f"Yields are in {UNIT_NAMES[units]}{which}, {why}.")
        for at in members:
            scaled[at] = replace(series[at], values=in_decimals(series[at].values, units))
    refuse_absurd(scaled)
    if not (ours or request.units):
        refuse_mixed_units(scaled)
    return scaled


def _convention(sheet: Sheet, meaning: Meaning, request: Request) -> Convention:
    known = f"as from {meaning.publisher}" if meaning.publisher else "as the file says"
    if meaning.parameter:
        quote, what = "zero", "Svensson parameters of zero yields"
    elif meaning.kind == "money":
        quote, what = "zero", "Money-market rates"
    elif request.quote or meaning.kind:
        quote = request.quote or ("par" if meaning.kind == "par" else "zero")
        what = f"{quote.title()} yields, {'as told' if request.quote else known}"
    else:
        quote, what = "zero", "Taken as zero yields (not stated; for par yields give --quote par)"
    compounding = (
        request.compounding or meaning.compounding or ("semiannual" if quote == "par" else "continuous")
    )
    if quote == "par" and compounding.startswith("simple"):
        raise InputError(
            f"{sheet.name}: par yields cannot have simple compounding. "
            f"Give {option('compounding', 'semiannual')} or {option('compounding', 'annual')}."
        )
    how = _COMPOUNDING_NAMES.get(compounding, f"{compounding} compounding")
    if request.compounding:
        how += " as told"
    elif not meaning.compounding:
        how += " assumed (--compounding changes it)"
    if quote == "zero" and compounding != "continuous":
        how += ", converted to continuous"
    sheet.notes.append(f"{what}; {how}.")
    if meaning.real:
        sheet.notes.append("The yields are real, not nominal.")
    return Convention(quote, compounding)
