"""Time forecasts, smoothed states and a backtest.

    python benchmarks/forecasting.py [paths] [states] [backtest]

It reads the ECB's curve from the folder BAYESTS_DATA, by default ../shared/data.
"""

import os
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import cache
from pathlib import Path

import bayests as bt
from bayests.forecasting.backtesting import backtest

DATA = Path(os.environ.get("BAYESTS_DATA", Path(__file__).parents[2] / "shared" / "data"))
ECB = bt.read_yields(DATA / "ecb" / "ecb_aaa_spot_1y_30y_daily_2004_2024.csv")


def report(what: str, work: Callable[[], object]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    print(f"{what}: {time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} s of CPU here)")


@cache
def daily_fit() -> bt.Fit:
    """Realdon's sample: 2587 days of 30 maturities."""
    return bt.fit(bt.AFNS(), ECB.select(end="2014-10-08"), seed=1, starts=6, progress=False)


def paths() -> None:
    fit = daily_fit()
    report(
        "4000 draws x 260 steps x 15 maturities", lambda: bt.forecast(fit, 260, maturities=range(2, 31, 2))
    )


def states() -> None:
    fit = daily_fit()
    report(f"smoothed states, 4000 draws x {len(fit.panel)} days", lambda: fit.states(draws=4000))
    tracemalloc.start()
    fit.states(draws=4000)
    print(f"  allocating at most {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
    tracemalloc.stop()


def monthly_backtest() -> None:
    panel = ECB.select(freq="monthly", maturities=[1, 2, 3, 5, 7, 10, 15, 20, 30])
    report(
        "backtest of afns, 120 monthly origins, yearly NUTS refits",
        lambda: backtest(bt.AFNS(), panel, first=panel.dates[-121], progress=False),
    )


if __name__ == "__main__":
    jobs = {"paths": paths, "states": states, "backtest": monthly_backtest}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
