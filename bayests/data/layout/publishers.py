"""Series codes and layouts whose publishers define what the numbers mean."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayests.data.layout.meaning import Meaning
from bayests.data.maturities import fold, plain_maturity

type _Term = Callable[[re.Match[str]], float | None]

_DAY = 1 / 365
_PAR = Meaning(kind="par", compounding="semiannual", units="percent")
_ZERO = Meaning(kind="zero", compounding="continuous", units="percent")
_MONEY = Meaning(kind="money", compounding="simple/360", units="percent")
_FORWARD, _OTHER = Meaning(kind="forward"), Meaning(kind="other")
_REAL = Meaning(real=True)


def _label(match: re.Match[str]) -> float | None:
    return plain_maturity(match[1])


def _years(match: re.Match[str]) -> float:
    return float(match[1])


def _hundredths(match: re.Match[str]) -> float:
    return int(match[1]) / 100


def _years_or_months(match: re.Match[str]) -> float:
    return int(match[1]) / (12 if match[2] else 1)


def _bank_of_england(match: re.Match[str]) -> float:
    return {"s": 5.0, "m": 10.0, "l": 20.0}[match[1]]


_CODE_TABLE: dict[str, list[tuple[str, Meaning, _Term | None]]] = {
    "ECB": [
        (r"sr_(\d+[ym](?:\d+m)?)", _ZERO, _label),
        (r"py_(\d+[ym](?:\d+m)?)", Meaning(kind="par") | _ZERO, _label),
        (r"if_(\d+[ym](?:\d+m)?)", _FORWARD, _label),
    ],
    "FRED": [
        (r"d?gs(\d+)(mo?)?", _PAR, _years_or_months),
        (r"d?fii(\d+)", _REAL | _PAR, _years),
        (r"threefy(\d+)", _ZERO, _years),
        (r"threeff(\d+)", _FORWARD, _years),
        (r"dff|fedfunds|effr|sofr", _MONEY, lambda _: _DAY),
        (r"t\d+y(?:\d+[ym]|ie|ff)|threefytp\d+|dtb\d+(?:wk|yr)?|tb\d+ms", _OTHER, None),
    ],
    "Federal Reserve H.15": [
        (r"riflgfc([my]\d\d)_xii_n", _REAL | _PAR, _label),
        (r"riflgfc([my]\d\d)_n", _PAR, _label),
    ],
    "Federal Reserve (Gurkaynak, Sack and Wright)": [
        (r"sveny(\d\d)", _ZERO, _years),
        (r"svenpy(\d\d)", _PAR, _years),
        (r"sven1?f(\d\d)", _FORWARD, _years),
        (r"tipsy(\d\d)", _REAL | _ZERO, _years),
    ],
    "Bundesbank": [
        (r"zst\.[\w.]*\.r(\d\d)xx", Meaning(kind="zero", units="percent"), _years),
        (r"zst\.[\w.]*\.r(005)x", Meaning(kind="zero", units="percent"), lambda _: 0.5),
        (r"zar\.[\w.]*\.r(\d\d)xx", Meaning(kind="par", compounding="annual", units="percent"), _years),
    ],
    # Its zero yields are decimals as published, but are often rescaled under the same labels.
    "Bank of Canada": [
        (r"zc(\d{3,4})yr", Meaning(kind="zero", compounding="continuous"), _hundredths),
        (r"bd\.cdn\.(\d+)yr\.dq\.yld", _PAR, _years),
    ],
    "Bank of England": [
        (r"iu[dmqa]a?([sml])nzc", _ZERO, _bank_of_england),
        (r"iu[dmqa]a?([sml])npy", _PAR, _bank_of_england),
    ],
    "Reserve Bank of Australia": [
        (r"fzcy(\d+)d", Meaning(kind="zero", units="percent"), _hundredths),
        (r"fcmygbag(\d+)d?", _PAR, _years),
    ],
    "Riksbank": [(r"segvb(\d+)yc", Meaning(kind="par", compounding="annual", units="percent"), _years)],
    "Bloomberg": [
        (r"usgg(\d+[my]r?)", _PAR, _label),
        (r"(?:gukg|gjgb|gcan|gacgb|gbtpgr)(\d+)(?:yr?)?", _PAR, _years),
        (r"(?:gdbr|gfrn|gspg|gswiss)(\d+)(?:yr?)?", Meaning(compounding="annual") | _PAR, _years),
        (r"[fi]\d{3}(\d\d[my]) index", Meaning(units="percent"), _label),
    ],
    "US Treasury": [(r"bc_(\d+(?:month|year))", _PAR, _label)],
    "SIX": [(r"saron", _MONEY, lambda _: _DAY)],
}
_CODES = [
    (re.compile(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d_])"), replace(meaning, publisher=publisher), term)
    for publisher, codes in _CODE_TABLE.items()
    for pattern, meaning, term in codes
]
_BUNDESBANK_PARAMETER = re.compile(r"\.zst\.([bt])([0-3])\.")

_TREASURY_TERMS = {"3 mo", "6 mo", "1 yr", "2 yr", "3 yr", "5 yr", "7 yr", "10 yr"}
_TREASURY_EXTRAS = {"1 mo", "1.5 month", "1.5 mo", "2 mo", "4 mo", "20 yr", "30 yr"}
_TREASURY_FILE = re.compile(r"daily[-_ ]treasury|yield[-_ ]curve[-_ ]rates|(?<![a-z])par[-_ ](?:yield|rate)")


def code_meaning(labels: list[str]) -> Meaning:
    """What a publisher's code among the labels means. Nothing, if there is none."""
    for label in labels:
        text = fold(label[-300:])
        if match := _BUNDESBANK_PARAMETER.search(text):
            name = f"{'beta' if match[1] == 'b' else 'tau'}{match[2]}"
            return Meaning(parameter=name, units="percent", publisher="Bundesbank")
        for pattern, meaning, term in _CODES:
            # A short code could turn up by chance in a sentence, where only a key in brackets counts.
            if (match := pattern.search(text)) and (" " not in text or re.search(r"\.\w+\)$| index$", text)):
                return replace(meaning, maturity=term(match) if term else None)
    return Meaning()


def layout_meaning(file: str, titles: list[str], labels: list[str], values: np.ndarray) -> Meaning:
    """What a publisher's layout means, for those that print no code and state no convention."""
    names, title = {fold(label) for label in labels}, fold(" ".join(titles))
    # Anyone may label a column "3 Mo". The Treasury has these very maturities, in whole basis points.
    rounded = values.round(2 if np.nanmax(values) > 0.25 else 4)
    whole = np.allclose(values, rounded, rtol=0, atol=1e-9, equal_nan=True)
    if (
        whole
        and names & {"20 yr", "30 yr"}
        and _TREASURY_TERMS <= names <= _TREASURY_TERMS | _TREASURY_EXTRAS
    ):
        return replace(_PAR, publisher="US Treasury")
    if "国債金利情報" in title or "interest rate (unit : %)" in title:
        return replace(_PAR, publisher="Japan's Ministry of Finance")
    if "d0" in title.split() and all(re.fullmatch(r"\d+j", name) for name in names):
        return Meaning(kind="zero", compounding="annual", units="percent", publisher="Swiss National Bank")
    return (
        Meaning(kind="par") if _TREASURY_FILE.search(fold(file)) and "zero" not in fold(file) else Meaning()
    )
