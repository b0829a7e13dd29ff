import subprocess
import sys
import threading

import pytest
from forecasting.cases import MODEL, history

from bayests.estimation.fitting import fit

_LONGEST_SECONDS = 240


@pytest.fixture
def cluster(tmp_path):
    """The address of a real Dask scheduler on loopback, and its two worker processes."""
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **settings) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path / "dask")]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        # Closing the scheduler fails whatever still waits for it.
        watchdog = threading.Timer(_LONGEST_SECONDS, local.close)
        watchdog.start()
        try:
            local.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, workers
        finally:
            watchdog.cancel()
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.fixture(scope="session")
def sampled():
    """A posterior from the first 60 of `history`'s 72 months."""
    panel = history().select(end="2004-12")
    return fit(MODEL, panel, seed=1, starts=4, chains=2, draws=400, tune=200, progress=False)
