import re

import numpy as np

from bayests.data import InputError, Panel

_YEARS = {"w": 1 / 52, "m": 1 / 12, "q": 1 / 4, "y": 1.0}
_LONGEST_YEARS = 100


def horizon_steps(horizon: str | int, panel: Panel) -> int:
    """Steps in a horizon like `5d`, `3m` or `1y`; a bare number is steps. A day is a step of a daily panel."""
    match = re.fullmatch(r"(\d+\.?\d*) *([dwmqy]?)", str(horizon).strip().lower())
    if not match or (not match[2] and not match[1].isdigit()):
        raise InputError(
            f"The horizon {horizon!r} must look like 5d, 2w, 3m or 1y, or be a whole number of steps."
        )
    count, unit = float(match[1]), match[2]
    if unit == "d" and not panel.freq.endswith("daily"):
        count /= 365.25 * panel.dt
    elif unit in _YEARS:
        count *= _YEARS[unit] / panel.dt
    steps = int(np.floor(count + 0.5))
    if steps < 1:
        raise InputError(
            f"The horizon {horizon} is less than one step of these {panel.freq} data. Lengthen it."
        )
    if steps * panel.dt > _LONGEST_YEARS:
        raise InputError(f"The horizon {horizon} is over {_LONGEST_YEARS} years. Shorten it.")
    return steps
