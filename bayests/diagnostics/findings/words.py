"""Small pieces of English."""

from collections.abc import Sized

import pandas as pd

_WORDS = ["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def in_words(number: int) -> str:
    return _WORDS[number] if number < len(_WORDS) else str(number)


def agree(items: Sized, one: str, many: str) -> str:
    return one if len(items) == 1 else many


def judged(table: pd.DataFrame, verdict: str) -> list[str]:
    return list(table.index[table["verdict"] == verdict])
