import numpy as np
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

from bayests.forecasting import scores


def test_scores_match_their_definitions():
    law, outcome = stats.norm(0.03, 0.01), np.array([0.045])
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -0.1, 0.045)[0]
    crps = below + integrate.quad(lambda x: law.sf(x) ** 2, 0.045, 0.2)[0]
    wanted = {"crps": crps, "log_score": law.logpdf(0.045), "pit": law.cdf(0.045), "q05": law.ppf(0.05)}
    exact = scores.of_normal(np.array([0.03]), np.array([0.01]), outcome)
    drawn = scores.of_draws(law.rvs((200_000, 1), random_state=0), outcome)
    for name, value in wanted.items():
        assert exact[name] == pytest.approx(value) and drawn[name] == pytest.approx(value, rel=0.01)
    few = scores.of_draws(law.rvs((5, 100_000), random_state=0), outcome)
    assert few["crps"].mean() == pytest.approx(crps, rel=0.01)


def test_the_random_walk_allows_for_gaps():
    mean, sd = scores.random_walk(np.array([[1, 2, np.nan, 4, np.nan]]).T, np.array([1, 5]))
    np.testing.assert_allclose([mean[:, 0], sd[:, 0] ** 2], [[4, 4], [1.5 * 2, 1.5 * 6]])


@pytest.mark.parametrize("overlap", [1, 12])
def test_diebold_mariano_holds_its_size_and_has_power(overlap):
    series = lfilter(np.ones(overlap), 1, np.random.default_rng(0).normal(size=(2000, 140)))[:, 20:]
    assert 0.035 < np.mean([scores.diebold_mariano(d, overlap)[1] < 0.05 for d in series]) < 0.075
    statistics, p = np.transpose([scores.diebold_mariano(d - 0.4 * overlap, overlap) for d in series[:200]])
    assert (statistics < 0).all() and (p < 0.05).mean() > 0.85
