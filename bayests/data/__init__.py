"""The panel of zero yields, and reading it from files."""

from bayests.data.errors import InputError
from bayests.data.maturities import maturity_label, parse_maturities
from bayests.data.panel import Panel
from bayests.data.reading import read_yields
from bayests.data.writing import csv_text

__all__ = ["InputError", "Panel", "csv_text", "maturity_label", "parse_maturities", "read_yields"]
