import numpy as np
from numpy.testing import assert_allclose

from mne_sparse_inverse.noise.trials import (
    Trials,
    replicates,
    trial_weights,
)


def copies_of(window):
    trials = Trials(window, window[..., :0], 250)
    return replicates(trials, window, np.ones(len(window)))


def test_replicates_are_uncorrelated_copies_of_the_average_s_noise():
    trials = np.random.default_rng(0).standard_normal((5, 200, 500)) + 7
    copies = copies_of(trials).reshape(4, -1)
    assert_allclose(copies @ copies.T / copies.shape[1], np.eye(4) / 5, atol=0.003)


def test_weights_tame_a_blink_and_ignore_the_response():
    window = np.random.default_rng(0).standard_normal((20, 30, 50))
    window[3] *= 30
    weights, loud = (
        trial_weights(Trials(window + size, window[..., :0], 250)) for size in (0, 100)
    )
    assert_allclose(loud, weights)
    assert np.average(window, 0, weights).var() < 1.1 / 19


def test_recovery_from_rare_blinks_leaves_no_mean():
    """Filtered EEG has no mean: the many quiet trials drift against the few blinks."""
    rng, field = np.random.default_rng(0), np.linspace(3, 0.5, 40)[:, None]
    sizes = np.where(np.arange(80) % 8, -1, 7)[:, None, None]
    window = rng.standard_normal((80, 40, 50)) + sizes * field * np.linspace(0, 1, 50)
    weights = trial_weights(Trials(window, window[..., :0], 100.0))
    assert abs(np.average(sizes.ravel(), weights=weights)) < sizes.std() / np.sqrt(80)
