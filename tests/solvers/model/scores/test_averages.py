import numpy as np
import pytest

from mne_sparse_inverse.noise.estimation import Epoch
from mne_sparse_inverse.noise.eyes import EYES, near_eyes
from mne_sparse_inverse.solvers.model.scores.averages import (
    broad_peak,
    loud_peak,
    shared_power,
)
from mne_sparse_inverse.stats.tail import chance_of
from scenes import CENTRE, SFREQ, bump, fields_at, grid_forward

TIMES = np.arange(-50, 200) / SFREQ
WAVE = bump(0.2, TIMES, 0.05)


def peak_of(signal):
    """Scan white noise of 1, and a signal whose RMS over the channels peaks at 5."""
    forward = grid_forward("eeg")
    gain = forward["sol"]["data"].T.reshape(-1, 3, 40).astype(float)
    data = np.random.default_rng(0).standard_normal((40, len(TIMES)))
    data += 5 * signal / np.sqrt(np.mean(signal**2, axis=0)).max()
    after = data[:, TIMES >= 0]
    epoch = Epoch(after, data[:, TIMES < 0], after, SFREQ, np.ones(40))
    return epoch, broad_peak(epoch, gain, forward["source_rr"])


def field_at(place):
    return fields_at(grid_forward("eeg"), [place], [np.array([0, 0.6, 0.8])])[1]


def test_slow_response_of_a_dipole_is_heard():
    field = field_at(CENTRE + (0, -0.015, 0.03))
    epoch, peak = peak_of(field * WAVE)
    assert (
        chance_of(peak.value) < 0.01 and shared_power(epoch, peak, field[:, 0]) > 0.95
    )


@pytest.mark.parametrize(
    "signal",
    [
        lambda: np.random.default_rng(1).standard_normal((40, 1)) * WAVE,
        lambda: field_at(EYES[0]) * WAVE,
        lambda: field_at(CENTRE + (0, -0.015, 0.03)) * (TIMES > 0),
    ],
    ids=["no dipole", "the eyes", "an offset in all the rest of the epoch"],
)
def test_what_else_is_as_large_is_not(signal):
    assert chance_of(peak_of(signal())[1].value) > 0.01


def test_the_frontal_pole_is_near_the_eyes_and_the_auditory_cortex_is_not():
    places = np.array([[0.01, 0.07, 0.02], [-0.06, 0.0, 0.055]])
    assert near_eyes(places).tolist() == [True, False]


@pytest.mark.parametrize("lag", [0.5, 3, 30])
def test_ten_times_the_baseline_is_loud_however_late_and_twice_is_not(lag):
    baseline = np.random.default_rng(0).standard_normal((40, 50))
    baseline -= baseline.mean(axis=1, keepdims=True)
    window = baseline.std() * np.ones((40, 1)) * [[2, 10, 2]]
    epoch = Epoch(window, baseline, window, SFREQ, np.ones(40), np.full(3, lag))
    peak = loud_peak(epoch, slice(None))
    assert chance_of(peak.value) < 0.01 and np.allclose(peak.field, window[:, 1])
    assert chance_of(loud_peak(epoch, slice(2, 3)).value) > 0.5
