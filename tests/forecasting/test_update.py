from dataclasses import replace

import numpy as np
import pytest
from forecasting.cases import MODEL, history

from bayests.data import InputError, Panel
from bayests.estimation.fitting import fit
from bayests.estimation.result import load
from bayests.forecasting.updating import update


def test_an_update_agrees_with_a_refit(sampled, tmp_path):
    result = update(sampled, history().select(start="2005"))
    again = fit(MODEL, history(), seed=2, starts=4, chains=2, draws=800, tune=200, progress=False)
    before, found, wanted = sampled.summary(), result.fit.summary(), again.summary()
    assert not result.refit_due and result.pareto_k < 0.7
    assert (abs(before["mean"] - wanted["mean"]) / wanted["sd"]).max() > 0.5
    assert (abs(found["mean"] - wanted["mean"]) / wanted["sd"]).max() < 0.25
    assert result.fit.mle.loglik == pytest.approx(again.mle.loglik, abs=0.01)
    result.fit.save(tmp_path / "run")
    np.testing.assert_array_equal(load(tmp_path / "run", model=MODEL).panel.values, history().values)


def test_repeated_updates_remember_what_earlier_ones_cost(sampled):
    at_once = update(sampled, history())
    in_turn = update(update(sampled, history().select(end="2005-11")).fit, history())
    assert in_turn.effective_draws == pytest.approx(at_once.effective_draws, rel=0.2)
    assert in_turn.effective_draws < 600


def test_a_break_in_the_data_makes_a_refit_due(sampled):
    new = history().select(start="2005")
    result = update(sampled, replace(new, values=new.values + 0.01 * np.array([1, -1, 1, -1])))
    assert result.refit_due and result.fit.warnings[0].startswith("A refit is due")


def test_daily_news_is_thinned_and_matched_to_the_maturities(sampled):
    daily = Panel.regular(
        np.tile([0.01, *sampled.panel.values[-1, 1:]], (50, 1)), [1, 2, 5, 10], 1 / 252, "2005"
    )
    panel = update(sampled, daily).fit.panel
    assert list(panel.dates[-2:].strftime("%m-%d")) == ["01-31", "02-28"] and list(panel.steps[-2:]) == [
        60,
        61,
    ]
    np.testing.assert_array_equal(panel.values[-1], [np.nan, *sampled.panel.values[-1, 1:]])


def test_mistakes_are_named(sampled):
    with pytest.raises(InputError, match="nothing new"):
        update(sampled, sampled.panel)
    with pytest.raises(InputError, match="none of the fit's maturities"):
        update(sampled, Panel.regular([[0.03]], [7], 1 / 12, "2005"))
    with pytest.raises(InputError, match="do not continue"):
        update(sampled, Panel.regular([[0.03]], [5], 1 / 252, "2004-12-15"))
