"""How long the identification evidence and the report take, with warm caches.

Run `python benchmarks/identify.py [ECB_FILE]`. Without the ECB's daily file the panels are simulated,
with the same shapes: 235 months by 9 maturities, and 2285 days by 30.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import bayests as bt

MONTHLY_MATURITIES = [1, 2, 3, 5, 7, 10, 15, 20, 30]
PARAMS = {
    "kappa": [0.013, 0.32, 0.73],
    "theta": 0.03,
    "sigma": [0.009, 0.012, 0.013],
    "lam": -0.1,
    "noise": 7e-4,
}


def panels(model):
    if sys.argv[1:]:
        ecb = bt.read_yields(sys.argv[1])
        return ecb.select(freq="monthly", maturities=MONTHLY_MATURITIES), ecb.select(end="2013-08-02")
    return (
        model.simulate(PARAMS, dates=235, maturities=MONTHLY_MATURITIES, dt=1 / 12, seed=1),
        model.simulate(PARAMS, dates=2285, maturities=list(range(1, 31)), dt=1 / 261, seed=1),
    )


def main():
    model = bt.Vasicek(3)
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        bt.identify(model, maturities=MONTHLY_MATURITIES, dates=50, dt=1 / 12)  # loads the kernels
        for panel in panels(model):
            fit = bt.fit(model, panel, seed=1, progress=False)
            print(f"{model.name}, {len(panel)} dates by {len(panel.maturities)} maturities")
            tasks = {
                "report with quick evidence": partial(bt.write_report, fit, page),
                "identify without profiles": partial(bt.identify, fit, profiles=False, progress=False),
                "identify with profiles": partial(bt.identify, fit, progress=False),
            }
            for name, task in tasks.items():
                wall, cpu = time.perf_counter(), time.process_time()
                task()
                print(
                    f"  {name:28}{time.perf_counter() - wall:6.1f} s, CPU {time.process_time() - cpu:.1f} s"
                )


if __name__ == "__main__":
    main()
