import io
import json

import numpy as np
import pandas as pd
import pytest
from forecasting.cases import history

from bayests.cli import main
from bayests.data import csv_text


@pytest.fixture
def command(sampled, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sampled.save("run")
    (tmp_path / "yields.csv").write_text(csv_text(history()))

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        if "--plot" in line and not status:
            assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
        return printed.err if status else printed.out

    return run


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_forecast(command):
    plain = table(command("forecast run --horizon 6m --csv"))
    assert ",".join(plain) == "date,maturity,mean,q05,q25,q50,q75,q95" and len(plain) == 24
    page = command("forecast run --variance --maturities 2y,3y --draws 200 --plot plot.png")
    assert "plug-in" in page and "shocks" in page and "2005-12-31" in page
    paths = table(command("forecast run --horizon 3m --given 2y@3m=3% --paths --draws 20"))
    np.testing.assert_allclose(paths["2.0"][2::3], 0.03)
    np.testing.assert_allclose(paths["short_rate"], paths["x0"] + paths["x1"])
    assert "2y@6m=3%" in command("forecast run --given 2y=3", status=2)
    assert ".png" in command("forecast run --plot nowhere/plot.png", status=2)


def test_premium(command):
    parts = table(command("premium run --csv --draws 20"))
    np.testing.assert_allclose(parts["yield_mean"], parts["expected_mean"] + parts["premium_mean"])
    assert "fitted 5y yield" in command("premium run --maturity 5y --draws 20 --plot plot.png")


def test_risk(command, sampled):
    record = json.loads(command("risk run --bond 5y,0,1000 --level 0.9 --json"))
    assert record["value"] == pytest.approx(1000 * np.exp(-5 * sampled.panel.values[-1, 2]))
    assert record["tails"][0]["expected_shortfall"] > record["tails"][0]["value_at_risk"]
    assert "99% value at risk" in command("risk run --bond 10y,4%,100,2 --bond 2y --plot plot.png")
    assert "coupons a year" in command("risk run --bond 10y,high", status=2)


def test_update(command):
    assert "Added 12 dates" in command("update yields.csv --run run --out run --force")
    assert "2006-12-31" in command("forecast run --draws 50")


def test_backtest(command):
    line = "backtest yields.csv --model vasicek1 --horizons 1m,6m --method mle --draws 100 --workers 1"
    rows = json.loads(command(f"{line} --json --checkpoint pieces"))["scores"]
    assert [(row["horizon"], row["maturity"]) for row in rows[3:5]] == [("1m", 10), ("6m", 0.5)]
    assert all(
        rows[0][key] > 0 for key in ("coverage90", "crps", "crps_random_walk", "rmse", "rmse_random_walk")
    )
    assert "CRPS over the random walk's" in command(f"{line} --checkpoint pieces --plot plot.png")
