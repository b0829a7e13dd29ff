"""Time for 10,000 one-month portfolio returns, and time and memory for the whole Swiss study.

Run `python benchmarks/recalibration.py [DATA_FOLDER]`. The study needs the publishers' files, from that
folder or BAYESTS_DATA. The targets are 1 s, and 300 s with 2 GB.
"""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bayests as bt
from bayests import recalibration as crc
from bayests.recalibration.backtest import portfolio_returns
from bayests.report.recalibration import write_study_report

SWISS = ["snb/rendopar_svensson_params_daily_1988_2017.csv", "six/hsrron_saron_1999_2020.csv"]
MATURITIES = "1d,3m,6m,1y,2y,3y,4y,5y,7y,10y,20y,30y"


@contextmanager
def timed(what: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{what}: {time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} s of CPU)")


def returns() -> None:
    params = {"kappa": [0.05, 0.8, 6], "theta": [0.03, 0, 0], "sigma": 0.01, "lam": -0.2, "noise": 1e-5}
    panel = bt.Vasicek(3).simulate(params, dates=400, maturities=MATURITIES, dt=1 / 252, seed=1)
    rolling = crc.estimate(panel, progress=False)
    for kind, process in (("constant", None), ("stochastic", rolling.volatility())):
        with timed(f"10,000 one-month returns, {kind} volatility"):
            portfolio_returns(rolling.model(), process, 10_000, seed=1)


def swiss_study(folder: Path) -> None:
    with timed("Swiss study, from files to report"), tempfile.TemporaryDirectory() as scratch:
        panel = bt.read_yields([folder / name for name in SWISS], maturities=MATURITIES)
        study = crc.study(panel.select(start="1999-12-08", end="2014-09-15"), seed=1, progress=False)
        study.save(run := Path(scratch, "run"))
        write_study_report(study, run / "report.html")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    returns()
    data = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("BAYESTS_DATA", "../shared/data"))
    if all((data / name).is_file() for name in SWISS):
        swiss_study(data)
    else:
        print(f"Skipped the Swiss study: its files are not in {data}.")
