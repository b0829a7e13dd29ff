from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayests.data.maturities import Maturities, parse_maturities
from bayests.data.panel import Panel
from bayests.data.timegrid import infer_grid


def read_yields(
    source: Any, *, maturities: Maturities | None = None, dt: float | None = None, **options: str | None
) -> Panel:
    """Read a clean wide table of zero yields."""
    path = source[0] if isinstance(source, list | tuple) else source
    if isinstance(path, pd.DataFrame):
        frame, name = path, "DataFrame"
    elif maturities is not None and Path(path).read_text()[:5].isdigit():
        frame, name = pd.read_csv(path, sep="\t", header=None, index_col=0), Path(path).name
        frame.index = pd.to_datetime(frame.index, unit="D", origin="1899-12-30")
        frame.columns = pd.Index(parse_maturities(maturities))
    else:
        frame, name = pd.read_csv(path, index_col=0, float_precision="round_trip"), Path(path).name
        frame.index = pd.to_datetime(frame.index, dayfirst="/" in frame.index[0])
    frame = frame.set_axis(parse_maturities(frame.columns), axis=1).dropna(how="all")
    frame = frame.sort_index().sort_index(axis=1)
    units = options.get("units") or ("percent" if np.nanmax(frame.abs()) > 1 else "decimal")
    values = frame.to_numpy() / {"percent": 100, "decimal": 1, "bp": 1e4}[units]
    dates = pd.DatetimeIndex(frame.index)
    freq, step, steps = infer_grid(dates, dt)
    panel = Panel(dates, frame.columns.to_numpy(), values, step, freq, steps, (f"Units: {units}.",), name)
    return panel.select(maturities=maturities)
