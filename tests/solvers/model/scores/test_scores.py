import numpy as np
import pytest
from scipy.fft import dct
from scipy.stats import chi2

from mne_sparse_inverse.noise.trials import Trials
from mne_sparse_inverse.solvers.model.scores.flips import Flips
from mne_sparse_inverse.solvers.model.scores.scan import score_at
from mne_sparse_inverse.solvers.model.scores.tiles import (
    best_scores,
    best_tile,
    surprise,
)
from scenes import trial_case


@pytest.mark.slow
def test_flips_hold_their_rate_in_heavy_tailed_uneven_noise():
    rng = np.random.default_rng(0)
    gain, mixing = rng.standard_normal((20, 3, 10)), rng.standard_normal((10, 10))
    values = []
    for _ in range(300):
        window = mixing @ rng.standard_t(2, (12, 10, 8)).cumsum(axis=2)
        window *= rng.lognormal(size=(12, 1, 1))
        flips = Flips(Trials(window, window[..., :0], 250), gain, 0.5)
        values.append(flips.test(gain[0, :0]).p_value())
    for rate in (0.05, 0.2, 0.5):
        error = np.sqrt(rate * (1 - rate) / 300)
        assert np.mean(np.array(values) <= rate) == pytest.approx(rate, abs=3 * error)


@pytest.mark.slow
def test_false_alarm_is_the_share_of_noise_with_any_source():
    cases = (trial_case(gain=0, n_trials=16, seed=seed) for seed in range(60))
    counts = [len(case.solve(false_alarm=0.2).positions) for case in cases]
    assert 0.1 <= np.mean(np.array(counts) > 0) <= 0.3


def test_search_over_time_is_paid_for():
    noise = np.random.default_rng(0).standard_normal((64, 4000, 1))
    assert 0.01 < np.mean(best_scores(noise) > -np.log(0.05)) < 0.06


def test_brief_response_does_not_drown_in_a_long_window():
    course = np.random.default_rng(0).standard_normal(2000)
    course[1000:1008] += 3
    score, _, tile = best_tile(dct(course, norm="ortho")[:, None])
    assert chi2.sf(course @ course, 2000) > 0.01
    assert score > score_at(0.01, 1000)
    assert 0.49 < tile.span[0] < tile.span[1] < 0.52


def test_surprise_is_that_of_chi_square_and_never_overflows():
    assert surprise(40, 4) == pytest.approx(-chi2.logsf(40, 4))
    assert surprise(1e6, 4) == pytest.approx(5e5, rel=1e-3)
