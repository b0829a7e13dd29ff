"""Wall time and peak memory of `bayests fit` as a whole process, on first use and with a warm cache.

It fits three Vasicek factors to the ECB's curve, found under BAYESTS_DATA, or else to the demo data.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DATA = Path(os.environ.get("BAYESTS_DATA", Path(__file__).parents[2] / "shared" / "data"))
ECB = DATA / "ecb" / "ecb_aaa_spot_1y_30y_daily_2004_2024.csv"


def measure(label, arguments, folder):
    caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
    command = [sys.executable, "-m", "bayests", *arguments, "--out", f"{folder}/run", "--force"]
    began = time.perf_counter()
    process = subprocess.Popen(
        command, env=os.environ | caches, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"| {label} | {time.perf_counter() - began:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    fit = ["fit", str(ECB), "--model", "vasicek3", "--seed", "1"]
    monthly = [*fit, "--freq", "monthly", "--maturities", "1y,2y,3y,5y,7y,10y,15y,20y,30y"]
    name, first = ("ECB monthly, 235 x 9", monthly) if ECB.exists() else ("Demo data, 531 x 10", ["demo"])
    print("| Panel | Seconds | Peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        measure(f"{name}, first use", first, folder)
        measure(f"{name}, warm", first, folder)
        if ECB.exists():
            measure("ECB daily, 2285 x 30, warm", [*fit, "--end", "2013-08-02"], folder)
