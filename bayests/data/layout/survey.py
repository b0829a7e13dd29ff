"""What a sheet holds, before its numbers are read, and which sheet of a workbook to read."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bayests.data.errors import InputError, listed, option, quoted
from bayests.data.files.sheet import Sheet
from bayests.data.layout.choice import choose, matching
from bayests.data.layout.header import Header, read_header
from bayests.data.layout.meaning import Meaning, title_meaning
from bayests.data.layout.series import Series, list_series
from bayests.data.layout.table import NoTable, Table, find_table
from bayests.data.layout.terms import with_maturities
from bayests.data.maturities import fold
from bayests.data.request import Request
from bayests.data.writing import is_own_layout


@dataclass(frozen=True)
class Survey:
    """A table and the series to read from it. `ours` is whether this package wrote it."""

    table: Table
    header: Header
    series: list[Series]
    ours: bool


def survey(sheet: Sheet, request: Request) -> Survey:
    table = find_table(sheet)
    sheet, header = table.sheet, read_header(table)
    labels = header.rows[:1][header.rows[:1] != ""]
    ours = is_own_layout(labels, sheet.cells[np.ix_(table.blocks[0].rows[:50], table.numeric)])
    series, heading = list_series(table, header)
    series = matching(sheet, series, request.series)
    series = with_maturities(table, series, heading, header.titles, ours, request)
    # Where columns state their kind, a title cannot speak for those that do not.
    stated = {one.meaning.kind for one in series} & {"zero", "par"}
    title = title_meaning(header.titles)
    title = replace(title, kind=None) if stated and stated != {title.kind} else title
    series = [replace(one, meaning=one.meaning | title) for one in series]
    series, skipped = choose(sheet, series, request)
    sheet.notes.extend(skipped)
    return Survey(table, header, series, ours)


def survey_best(sheets: list[Sheet], request: Request) -> Survey:
    """The one sheet of yields, or else the one whose name or title says it is the spot curve."""
    if len(sheets) == 1:
        return survey(sheets[0], request)
    found: list[tuple[Sheet, Survey | InputError]] = []
    failures = []
    for sheet in sheets:
        try:
            found.append((sheet, survey(sheet, request)))
        except NoTable as error:
            failures.append((sheet.cells.size, str(error)))
        except InputError as error:
            found.append((sheet, error))  # a faulty sheet of yields must not lose to a lesser one
    if not found:
        raise InputError(max(failures, default=(0, "The workbook has no visible sheet."))[1])

    ranks = [_rank(sheet, outcome, request) for sheet, outcome in found]
    best = [pair for pair, rank in zip(found, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1:
        tabs = listed(quoted(sheet.tab) for sheet, _ in best)
        raise InputError(f"{sheets[0].file} has yields on sheets {tabs}. Choose one with {option('sheet')}.")
    sheet, outcome = best[0]
    if isinstance(outcome, InputError):
        raise outcome
    others = listed(quoted(other.tab) for other in sheets if other is not sheet)
    sheet.notes.insert(0, f"Read the sheet {quoted(sheet.tab)}, not {others}; --sheet chooses another.")
    return outcome


def _rank(sheet: Sheet, outcome: Survey | InputError, request: Request) -> tuple[bool, ...]:
    meaning: Meaning = title_meaning([sheet.tab])
    if isinstance(outcome, Survey):
        meaning = outcome.series[0].meaning | meaning
    wanted = meaning.kind == (request.quote or "zero")
    partial = wanted and bool(re.search(r"short[- ]end", fold(sheet.tab)))
    return meaning.kind != "forward", not meaning.real, wanted, not partial
