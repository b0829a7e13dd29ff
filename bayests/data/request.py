from dataclasses import dataclass

import numpy as np

from bayests.data.errors import check_choice
from bayests.data.maturities import PER_YEAR

PER_UNIT = {"percent": 100.0, "decimal": 1.0, "bp": 10_000.0}


@dataclass(frozen=True)
class Request:
    """What the caller of `read_yields` has settled. None leaves a matter to the file."""

    maturities: np.ndarray | None
    sheet: str | int | None
    series: str | None
    units: str | None
    quote: str | None
    compounding: str | None
    date_order: str | None
    maturity_unit: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        check_choice("units", self.units, PER_UNIT)
        check_choice("quote", self.quote, ["zero", "par"])
        check_choice("compounding", self.compounding, ["continuous", "annual", "semiannual", "simple"])
        check_choice("date_order", self.date_order, ["dmy", "mdy", "ymd"])
        check_choice("maturity_unit", self.maturity_unit, PER_YEAR)
