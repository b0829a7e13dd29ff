"""What the words of a label or title say about a series."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

from bayests.data.maturities import LONGEST, UNIT_OF_WORD, UNIT_WORD, fold, in_years, plain_maturity


@dataclass(frozen=True)
class Meaning:
    """What is known of a series. None is unknown.

    Attributes:
        parameter: Its name, if the series is a parameter of a Svensson curve.
        kind: `zero`, `par`, `money` (a money-market rate), `forward` or `other` (no yield at all).
        real: Whether the bonds are linked to inflation.
        publisher: Whose code or layout told us all this.
    """

    maturity: float | None = None
    parameter: str | None = None
    kind: str | None = None
    real: bool | None = None
    compounding: str | None = None
    units: str | None = None
    publisher: str | None = None

    def __or__(self, fallback: Self) -> Self:
        pairs = ((getattr(self, field.name), getattr(fallback, field.name)) for field in fields(self))
        return type(self)(*(second if first is None else first for first, second in pairs))


def _patterns(**patterns: str) -> dict[str, re.Pattern[str]]:
    return {name: re.compile(pattern) for name, pattern in patterns.items()}


_KINDS = _patterns(
    zero=r"\b(?:zeros?|zerocoupon|spot|zc|nullkupon\w*|nollkupong\w*|kassazins\w*)\b|スポット",
    par=r"\bpar[- ](?:yield|rate|curve|bond|coupon|swap)|^par$|\(par\)|\bpar \d+ ?[ym]|\d ?[ym]r? par$"
    r"|constant maturit|\bcmt\b|yields? to maturity|\bytm\b|redemption yield"
    r"|rendiment[oi] (?:lordo|a scadenza)|\bswaps?\b|\bbenchmark (?:bond|gov)",
    forward=r"\b(?:forwards?(?!-looking)|fwds?|terminzins\w*)\b|\b\d+[ym]\d+y\b",
)
_NO_YIELD = re.compile(
    r"\b(?:flags?|status|spreads?|index|indice|volumes?|turnover|cpi|gdp|change|chg|returns?|vol"
    r"|volatility|break-?even|premium|premia|discount factors?|duration|count|weight|error|std|slope|cds"
    r"|inflation(?![- ](?:index|link|protect))|growth|unemployment|average of|moving average|diff"
    r"|(?<!last )(?<!mid )prices?)\b"
)
_MONEY = re.compile(r"\b(?:euribor|libor|eonia|estr|sofr|saron|fed(?:eral)? ?funds|commercial paper)\b")
_REAL = re.compile(r"\b(?:real|tips|indexed|index[- ]linked|inflation[- ](?:link|protect)\w*)\b(?![- ]time)")
_COMPOUNDING = _patterns(
    continuous=r"continuous(?:ly)?[- ]compound|compounding:? continuous|^continuous$|\(continuous\)|stetig",
    semiannual=r"semi-? ?annual(?:ly)?[- ](?:compound|bond|coupon)|compound\w+:? semi|^semi-?annual$"
    r"|\(semi-?annual\)|(?:bond|coupon)[- ]equivalent|investment basis",
    annual=r"(?<!semi)(?<!semi[- ])annual(?:ly)?[- ](?:compound|effective)|compound\w+:? annual"
    r"|effective annual",
    simple=r"simple (?:interest|compound|rate)|compounding:? simple",
)
_UNITS = _patterns(
    percent=r"(?<!\d)%|\b(?:per ?cent(?:age|uale)?|pct|pcpa|pro[zcs]ent|pou?r ?cent\w*)\b",
    bp=r"\b(?:bps?|basis ?(?:points?|punkte?n?)|points? de base|puntos basicos|punti base)\b",
    decimal=r"\b(?:in|as|units?:?) decimals?\b|[(\[]decimals?[)\]]|^decimal$",
)

_WORD_NUMBERS = {
    word: number
    for number, words in {
        1: "one ein", 2: "two zwei deux due dos", 3: "three drei trois tre tres", 4: "four vier quatre",
        5: "five funf cinq cinque cinco", 6: "six sechs sei seis", 7: "seven sieben sette siete", 8: "eight",
        9: "nine", 10: "ten zehn dix dieci diez", 12: "twelve", 15: "fifteen", 20: "twenty", 30: "thirty",
    }.items()
    for word in words.split()
}  # fmt: skip
_ITALIAN_YEARS = {
    "bi": 2,
    "tri": 3,
    "quinqu": 5,
    "sett": 7,
    "dec": 10,
    "quindic": 15,
    "vent": 20,
    "trent": 30,
}

_SPELLED = re.compile(rf"(?<![a-z-])({'|'.join(_WORD_NUMBERS)})(?=[ -]?(?:year|month|week|jahr|an|mes|mois))")
_ITALIAN = re.compile(rf"\b({'|'.join(_ITALIAN_YEARS)})ennal[ei]\b")
_IN_TEXT = re.compile(rf"(?<![\d/])(?<!\s\.)(\d+(?:[.,]\d+)?)([ _-]*)({UNIT_WORD})(?![a-z\d])")
_UNIT_FIRST = re.compile(r"(?<![a-z\d])(y|m)(\d+)(?![a-z\d])")
_RANGE = re.compile(rf"(?<![a-z\d])\d\d?(?:[-_\u2013]| (?:to|bis|a|and) )\d+[ -]*(?:{UNIT_WORD})\b")
_OVERNIGHT = re.compile(r"\bovernight\b|\bo/n\b")
_TICKER = re.compile(r"\b([a-z]+\d+[a-z]{0,2}) (?:index|govt|curncy)")
_PARAMETER = re.compile(r"(?<![a-z\d])(beta|tau|β|τ)[ _]?([0-4])(?![a-z\d])|^(b|t)_?([0-4])$|^(tau)()$")


def maturity_in(label: str) -> float | None:
    """The one maturity that a label names anywhere in its text."""
    if (plain := plain_maturity(label)) is not None:
        return plain
    text = _SPELLED.sub(lambda match: str(_WORD_NUMBERS[match[1]]), fold(label[:1000]))
    text = _ITALIAN.sub(lambda match: f"{_ITALIAN_YEARS[match[1]]}y", text)
    text = re.sub(r"(?<![a-z\d])0_(?=\d)", "0.", text).replace(" 1/2", ".5")
    if _RANGE.search(text):
        return None
    found = {
        in_years(number, UNIT_OF_WORD[word])
        for number, space, word in _IN_TEXT.findall(text)
        # Amid other words, "5 a" and "2 d" are seldom maturities.
        if word not in ("a", "d") or (word == "d" and not space and not re.search(r"p\d+d", text))
    }
    found = found or {in_years(number, UNIT_OF_WORD[word]) for word, number in _UNIT_FIRST.findall(text)}
    found = {years for years in found if years <= LONGEST}
    if not found and _OVERNIGHT.search(text):
        return plain_maturity("overnight")
    return found.pop() if len(found) == 1 else None


def parameter_in(label: str) -> str | None:
    match = _PARAMETER.search(fold(label))
    if match is None:
        return None
    name, number = (group for group in match.groups() if group is not None)
    return f"{'beta' if name[0] in 'bβ' else 'tau'}{number or 1}"


def _only(patterns: dict[str, re.Pattern[str]], texts: list[str]) -> str | None:
    named = [name for name, pattern in patterns.items() if any(map(pattern.search, texts))]
    return named[0] if len(named) == 1 else None


def _words(texts: Iterable[str]) -> list[str]:
    return [fold(_TICKER.sub(r"\1", fold(text[:1000])).replace("_", " ")) for text in texts]


def title_meaning(titles: Iterable[str]) -> Meaning:
    """What text says of a whole table. Statements that disagree cancel out."""
    texts = _words(titles)
    real = any(map(_REAL.search, texts)) and not any("nominal" in text for text in texts)
    return Meaning(
        kind=_only(_KINDS, texts),
        real=real or None,
        compounding=_only(_COMPOUNDING, texts),
        units=_only(_UNITS, texts),
    )


def label_meaning(labels: list[str]) -> Meaning:
    """What a series' own labels say, the nearest to the data first."""
    texts = _words(labels)
    kind = compounding = None
    for text in texts:
        # A long description may mention prices or errors in passing; a short label means them.
        if _NO_YIELD.search(_REAL.sub("", text)) and (len(text) < 70 or text.endswith("flags")):
            kind = "other"
        elif kind is None:
            kind = next((name for name in ("forward", "zero", "par") if _KINDS[name].search(text)), None)
    if kind is None and any(map(_MONEY.search, texts)):
        kind, compounding = "money", "simple/360"
    own = Meaning(
        maturity=next((years for label in labels if (years := maturity_in(label)) is not None), None),
        parameter=next(filter(None, map(parameter_in, labels)), None),
        kind=kind,
        compounding=compounding,
    )
    return own | title_meaning(labels)
