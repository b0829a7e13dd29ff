"""How reading time grows with a file's length, and how it compares with pandas' own CSV reader.

The made-up file is laid out like the ECB's: 5006 days by 30 maturities, day-first dates, nine decimals.
Run `python benchmarks/reading.py [FILE...]`; any files named are timed too.
"""

import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayests.data import read_yields

DAYS, MATURITIES = 5006, 30


def write_file(path: Path, days: int) -> Path:
    rng = np.random.default_rng(0)
    values = 3 + np.sin(np.arange(days) / 500)[:, None] + rng.normal(0, 0.02, (days, MATURITIES))
    labels = [f"{years}yr" for years in range(MATURITIES, 0, -1)]
    frame = pd.DataFrame(values, index=pd.bdate_range("1830-01-01", periods=days), columns=labels)
    frame.to_csv(path, date_format="%d/%m/%Y", float_format="%.9f")
    return path


def measure(path: Path) -> float:
    ours, plain = (
        min(timeit.repeat(partial(reader, path), number=1, repeat=3)) for reader in (read_yields, pd.read_csv)
    )
    print(f"{path.name}: {ours:.3f} s, {ours / plain:.1f} times pandas.read_csv, which leaves dates as text")
    return ours


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(write_file(Path(folder, f"{n}_rows.csv"), n)) for n in (DAYS, 10 * DAYS))
    print(f"Ten times the rows take {long / short:.1f} times as long.")
    for name in sys.argv[1:]:
        measure(Path(name))


if __name__ == "__main__":
    main()
