"""The series in a table, wide or long, each with the labels that describe it."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayests.data.cells.numbers import is_missing, is_number
from bayests.data.errors import InputError, quoted
from bayests.data.layout.header import Header
from bayests.data.layout.meaning import Meaning, label_meaning, title_meaning
from bayests.data.layout.publishers import code_meaning
from bayests.data.layout.table import Block, Table
from bayests.data.maturities import fold, plain_maturity

_MATURITY_HEADING = re.compile(
    r"maturit|tenor|\bterm\b|laufzeit|echeance|plazo|scadenza|loptid|lopetid|^(?:tau|ttm|mat|years?|months?)$"
)
_VALUE_HEADINGS = [
    re.compile(r"^(?:obs.?value|values?|wert|valeur|valor|valore|varde|verdi)$"),
    re.compile(r"yield|rate|zero|spot|\bpar\b|close|last|value|rendi|zins|taux|ranta"),
]
_MOST_SERIES = 5000


@dataclass(frozen=True)
class Series:
    """Some of a block's rows in one column.

    Attributes:
        picks: Which of the block's rows.
        term: The label that gives the maturity, or would if it were understood.
        labels: Everything else written about the series, nearest first.
    """

    block: Block
    column: int
    picks: np.ndarray
    name: str
    term: str
    labels: list[str]
    meaning: Meaning

    @property
    def rows(self) -> np.ndarray:
        return self.block.rows[self.picks]


def meaning_of(labels: list[str]) -> Meaning:
    words = label_meaning(labels)
    return words if words.kind == "other" else code_meaning(labels) | words


def _names_series(label: str) -> bool:
    meaning = meaning_of([label])
    return meaning.maturity is not None or meaning.parameter is not None


def list_series(table: Table, header: Header) -> tuple[list[Series], str]:
    """Every series, and the heading over their maturities, which may say what bare numbers count."""
    block = table.blocks[0]
    wide = [one for block in table.blocks for one in _columns(table, header, block)]
    named = sum(one.meaning.maturity is not None or one.meaning.parameter is not None for one in wide)
    # Beside a labelled series, text like "2y auction" is a remark unless dates repeat.
    may_be_long = len(table.blocks) == 1 and named < (2 if _rows_per_date(table) > 1.5 else 1)
    term_column = _term_column(table, header) if may_be_long else None
    keys = _key_columns(table, term_column)
    if not keys:
        row = _row_of_numbers(table, header)
        if row is None:
            return wide, " ".join(header.rows[:1, block.date_column])
        return [_retermed(one, row[one.column]) for one in wide], row[block.date_column]
    if term_column is None:
        return _split(table, header, wide, keys, None), ""
    values = _value_columns(header, [one for one in wide if one.column not in keys], table)
    return _split(table, header, values, keys, term_column), " ".join(header.labels(term_column)[:1])


def _retermed(one: Series, term: str) -> Series:
    return (
        Series(one.block, one.column, one.picks, quoted(term), term, one.labels, one.meaning) if term else one
    )


def _columns(table: Table, header: Header, block: Block) -> list[Series]:
    found = []
    numeric, empty = set(table.numeric), set(table.empty)
    uses = Counter(header.rows.flat)
    alone = len(numeric.intersection(block.columns)) == 1
    for column in block.columns:
        labels, cells = header.labels(column), table.sheet.cells[block.rows[:200], column]
        unnamed = not labels or bool(re.fullmatch(r"Unnamed: \d+|index|rownames", labels[0]))
        if unnamed and (column in empty or (column < block.date_column and all(map(str.isdigit, cells)))):
            continue  # a spacer, or the row numbers that pandas and R write
        meaning = meaning_of(labels) | title_meaning(header.context(column))
        if alone and column in numeric and meaning.maturity is None and meaning.parameter is None:
            # A lone series may be named over its dates, or in the title.
            over_dates = [label for label in header.labels(block.date_column) if _names_series(label)]
            titles = [title for title in header.titles if _names_series(title)]
            titles = titles if len(table.blocks) == 1 and len(titles) == 1 else []
            if extra := over_dates or titles:
                labels = [*extra, *labels]
                meaning = meaning_of(labels)
        term = next((label for label in labels if _names_series(label)), labels[0] if labels else "")
        if column not in numeric and column not in empty and not (plain_maturity(term) or is_number(term)):
            meaning = Meaning(kind="other")  # flags or remarks
        # A label that other columns share, such as "Close", would not tell the user which is meant.
        telling = [label for label in (term, *labels) if label and uses[label] <= 1]
        name = quoted([*telling, term][0]) if term else table.sheet.column_name(column)
        picks = np.arange(block.rows.size)
        found.append(Series(block, column, picks, name, term, labels + header.context(column), meaning))
    return found


def _row_of_numbers(table: Table, header: Header) -> np.ndarray | None:
    """The header row whose bare numbers may be maturities. Rows of multipliers repeat themselves."""
    for position, row in enumerate(header.rows):
        cells = row[table.numeric]
        numbers = [cell for cell in cells if is_number(cell)]
        if any(map(_names_series, cells)) and not numbers:
            return None
        if len(set(numbers)) > max(len(numbers) / 2, position > 0) or len(set(numbers)) > 2:
            return row
    return None


def _distinct(table: Table, column: int) -> list[str]:
    cells = pd.unique(table.sheet.cells[table.blocks[0].rows, column])
    return [cell for cell in cells[:_MOST_SERIES] if not is_missing(cell)]


def _rows_per_date(table: Table) -> float:
    return len(table.blocks[0].parts) / len(set(table.blocks[0].parts))


def _term_column(table: Table, header: Header) -> int | None:
    """In a long table, the column that says which maturity each row is for."""
    scores, rows, per_date = {}, table.blocks[0].rows.size, _rows_per_date(table)
    for column in table.blocks[0].columns:
        headed = bool(_MATURITY_HEADING.search(fold(" ".join(header.labels(column)[:1])).replace("_", " ")))
        cells = _distinct(table, column)
        if column in table.numeric:
            # Whatever its heading, a column with the same few numbers on each date lists maturities.
            cycles = per_date > 1.5 and len(cells) == round(per_date) and len(cells) < rows
            count = len(cells) if len(table.numeric) > 1 and per_date > 1 and (headed or cycles) else 0
        elif "format" in fold(" ".join(header.labels(column))):
            count = 0  # SDMX's TIME_FORMAT is P1D or P1M
        else:
            cells = cells[:200]
            count = sum(map(_names_series, cells))
            numbered = len(cells) > 1 and all(re.search(r"\d", cell) for cell in cells)
            count = count or (len(cells) if headed and numbered else 0)
            sparse = np.mean(table.sheet.cells[table.blocks[0].rows, column] == "") > 0.5
            if sparse or (not headed and count < len(cells) / 10):
                count = 0
        if count:
            scores[column] = (count, headed, column not in table.numeric, -max(map(len, cells)))
    return max(scores, key=scores.__getitem__, default=None)


def _key_columns(table: Table, term_column: int | None) -> list[int]:
    """The columns that tell apart the rows of one date."""
    block, cells = table.blocks[0], table.sheet.cells
    keys = [] if term_column is None else [term_column]
    identity = _combined(cells[block.rows][:, [block.date_column, *keys]])
    for column in sorted(set(block.columns) - {*table.numeric, *table.empty, *keys}):
        repeats = identity.size - identity.max() - 1
        if len(table.blocks) > 1 or repeats < identity.size / 20:
            break
        finer = _combined(np.column_stack([identity, cells[block.rows, column]]))
        if finer.max() - identity.max() > repeats / 10:
            keys, identity = [*keys, column], finer
    return keys


def _combined(columns: np.ndarray) -> np.ndarray:
    """A code, counted from 0, for each distinct row."""
    codes = np.zeros(len(columns), dtype=np.int64)
    for column in columns.T:
        codes = pd.factorize(codes * len(columns) + pd.factorize(column)[0])[0]
    return codes


def _value_columns(header: Header, columns: list[Series], table: Table) -> list[Series]:
    numeric = [one for one in columns if one.column in table.numeric]
    for pattern in _VALUE_HEADINGS:
        if headed := [
            one for one in numeric if pattern.search(fold(" ".join(header.labels(one.column)[:1])))
        ]:
            return headed
    return numeric


def _split(
    table: Table, header: Header, columns: list[Series], keys: list[int], term_column: int | None
) -> list[Series]:
    block = table.blocks[0]
    cells = table.sheet.cells[block.rows]
    codes = _combined(cells[:, keys])
    if codes.max() >= _MOST_SERIES:
        raise InputError(f"{table.sheet.name} holds over {_MOST_SERIES} series. Save only those you need.")
    texts = sorted(set(block.columns) - {*table.numeric, *table.empty, *keys})
    found = []
    for picks in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        key = [cell for cell in cells[picks[0], keys] if cell]
        # Attributes that stay the same down a series describe it, as SDMX's TITLE and UNIT do.
        steady = [cells[picks[0], at] for at in texts if (cells[picks, at] == cells[picks[0], at]).all()]
        about = [text for text in key + steady if text]
        described = code_meaning(about) | label_meaning(key) | title_meaning(about)
        for one in columns:
            if one.column in keys or one.column in texts:
                continue
            term = one.term if term_column is None else cells[picks[0], term_column]
            if term_column is None:
                meaning = one.meaning | title_meaning(about)
            else:
                if not term and not all(map(is_missing, cells[picks, one.column])):
                    place = table.sheet.where(block.rows[picks[0]], term_column)
                    raise InputError(f"{place}: the maturity is missing. Correct or delete the row.")
                meaning = meaning_of([term]) | title_meaning(one.labels) | described
            name = quoted(" ".join(key + one.labels[:1] * (len(columns) > 1)))
            found.append(Series(block, one.column, picks, name, term, about + one.labels, meaning))
    return found
