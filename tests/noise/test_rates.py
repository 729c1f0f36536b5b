"""The stated false-alarm rate, and what is said where it cannot be kept."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import mne_sparse_inverse as msi
from benchmarks.designs import noise_trials
from benchmarks.heads import cap_info
from benchmarks.rates import is_found_at_named_size
from mne_sparse_inverse.noise.overlap import find_blocks
from mne_sparse_inverse.noise.trials import Trials
from mne_sparse_inverse.solvers.model.scores.contrast import strongest_change
from mne_sparse_inverse.solvers.model.scores.flips import Flips
from scenes import (
    PLACES,
    SFREQ,
    assert_finds,
    bump,
    grid_forward,
    make_case,
    make_info,
    trial_case,
)


def cut(samples, count, length, step):
    return np.array([samples[:, k * step : k * step + length] for k in range(count)])


def slow_noise(rng, n_channels, n_times):
    return lfilter([1], [1, -0.9], rng.standard_normal((n_channels, n_times)))


@given(st.integers(8, 60), st.integers(8, 40), st.integers(1, 50), st.integers(0, 99))
def test_overlap_is_found_in_any_order_and_only_where_it_is(count, length, step, seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(count)
    trials = cut(slow_noise(rng, 3, count * step + length), count, length, step)[order]
    blocks = find_blocks(trials - trials[..., :4].mean(axis=2, keepdims=True))
    if step >= length:
        assert blocks is None
    elif step < length - 2:  # in time, each block is about one run of trials
        assert np.count_nonzero(np.diff(blocks[np.argsort(order)])) <= 2 * blocks.max()
        assert np.bincount(blocks).min() >= 4


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_flips_keep_their_rate_for_any_count_length_and_overlap(seed):
    rng = np.random.default_rng(seed)
    length, depth = rng.integers(6, 24), seed % 3 + 1
    count, gain, values = (
        4 * depth * rng.integers(8, 16),
        rng.standard_normal((4, 3, 5)),
        [],
    )
    for _ in range(150):
        trials = cut(
            slow_noise(rng, 5, (count + depth) * length), count, length, length // depth
        )
        flips = Flips(
            Trials(trials, trials[..., :0], SFREQ, find_blocks(trials)), gain, 0.2
        )
        values.append(flips.test(gain[0, :0]).p_value())
    assert 0.1 <= np.mean(np.array(values) <= 0.2) <= 0.3


@pytest.mark.slow
def test_bands_keep_their_rate_with_unequal_counts():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        sets = tuple(rng.standard_normal((count, 30, 4)) for count in (8, 40))
        units = tuple(np.arange(len(part)) for part in sets)
        fields = rng.standard_normal((40, 30))
        found.append(
            strongest_change(sets, units, fields, fields[:0], 0.2, False) is not None
        )
    assert 0.12 <= np.mean(found) <= 0.28


def noise_raw(seed, kind="eeg", seconds=120):
    sizes = np.sqrt(np.diag(make_case(grid_forward(kind)).cov["data"]))[:, None]
    noise = slow_noise(np.random.default_rng(seed), len(sizes), int(seconds * SFREQ))
    return mne.io.RawArray(sizes * noise, make_info(kind))


def segments(raw, seconds, step):
    length, step = int(seconds * SFREQ), int(step * SFREQ)
    return mne.EpochsArray(
        cut(raw.get_data(), (len(raw.times) - length) // step, length, step), raw.info
    )


COMPARISONS = {
    "few against many": lambda a, b: (segments(a, 1, 1)[:20], segments(b, 1, 1)[:100]),
    "short against continuous": lambda a, b: (segments(a, 0.5, 0.5), b),
    "overlapping": lambda a, b: (segments(a, 2, 0.5), segments(b, 2, 0.5)),
}


@pytest.mark.parametrize("name", COMPARISONS)
@pytest.mark.slow
def test_band_of_noise_is_empty(name):
    for seed in range(0, 6, 2):
        ours, control = COMPARISONS[name](noise_raw(seed), noise_raw(seed + 1))
        assert (
            "empty"
            in msi.localize_band(
                ours, grid_forward("eeg"), 8, 13, control=control
            ).notes
        )


def test_mains_inside_the_band_are_no_source():
    ours, control = noise_raw(0), noise_raw(1)
    hum = np.sin(2 * np.pi * 50.02 * ours.times) * np.linspace(-1, 1, 40)[:, None]
    ours = mne.io.RawArray(ours.get_data() + 2e-5 * hum, ours.info)
    ours.info["line_freq"] = 50
    assert (
        "empty"
        in msi.localize_band(ours, grid_forward("eeg"), 40, 60, control=control).notes
    )


def test_control_with_another_head_position_is_noted_or_refused():
    ours, control = noise_raw(0, "meg", 30), noise_raw(1, "meg", 30)
    control.info["dev_head_t"]["trans"][0, 3] += 0.005
    assert (
        "5 mm"
        in msi.localize_band(ours, grid_forward(), 8, 13, control=control).notes["head"]
    )
    control.info["dev_head_t"]["trans"][0, 3] += 0.009
    with pytest.raises(ValueError, match="head position.* 14 mm"):
        msi.localize_band(ours, grid_forward(), 8, 13, control=control)


@pytest.mark.slow
def test_trials_at_a_steady_pace_give_no_source():
    for seed in range(4):
        epochs = segments(noise_raw(seed, seconds=60), 1.2, 0.2).shift_time(-0.2)
        assert not len(msi.localize(epochs, grid_forward("eeg"), tmin=0).positions)


@pytest.mark.slow
def test_trials_with_no_gap_in_slow_noise_keep_their_rate():
    found = []
    for seed in range(150):
        epochs = segments(noise_raw(seed, seconds=4), 0.08, 0.08)
        result = msi.localize(epochs, grid_forward("eeg"), false_alarm=0.2)
        found.append((result.to_data_frame()["p_value"] <= 0.2).any())
    assert 0.1 <= np.mean(found) <= 0.27


def test_flips_that_cannot_reach_the_rate_give_their_lowest_p_value():
    case = trial_case(n_trials=10, positions=PLACES[:1], waveforms=[2e-6 * bump(0.05)])
    result = case.solve(false_alarm=0.001)
    assert_finds(result, PLACES[:1])
    assert result.to_data_frame()["p_value"][0] == 1 / 512
    assert "false_alarm=0.001: that takes 11 trials" in result.notes["untested"]


def test_activity_that_no_dipole_makes_is_unexplained():
    def add(trials, sizes, _):
        trials += 1.2 * sizes * (-1) ** np.arange(40)[:, None] * bump(0.06)

    notes = trial_case(gain=0, extra=add).solve().notes
    assert "unexplained" in notes and "stands above" not in notes.get("empty", "")


@pytest.mark.usefixtures("data_path")
@pytest.mark.slow
def test_source_of_the_named_size_is_mostly_found():
    forward = msi.make_forward(cap_info(), spacing=12)
    found = [is_found_at_named_size(forward, seed, 10) for seed in range(3000, 3030)]
    assert 0.65 <= np.nanmean(found) <= 0.95


@pytest.mark.slow
@pytest.mark.usefixtures("data_path")
def test_ten_trials_of_real_eeg_keep_their_rate():
    forward = msi.make_forward(cap_info(), spacing=12)
    results = [
        msi.localize(noise_trials(seed, 10), forward, tmin=0, false_alarm=0.2)
        for seed in range(3000, 3100)
    ]
    assert 0.12 <= np.mean([len(r.positions) > 0 for r in results]) <= 0.28


@pytest.mark.slow
@pytest.mark.usefixtures("data_path")
@pytest.mark.parametrize("has_covariance", [True, False])
def test_averages_of_real_eeg_give_few_false_alarms(has_covariance):
    forward, found = msi.make_forward(cap_info(), spacing=12), []
    for epochs in (noise_trials(seed, 80) for seed in range(3000, 3100)):
        noise_cov = mne.compute_covariance(epochs, tmax=0) if has_covariance else None
        result = msi.localize(epochs.average(), forward, noise_cov, tmin=0)
        found.append(len(result.positions) > 0)
    assert np.mean(found) <= 0.05


@pytest.mark.slow
@pytest.mark.usefixtures("data_path")
def test_single_epochs_of_real_eeg_give_few_false_alarms():
    forward = msi.make_forward(cap_info(), spacing=12)
    sets = (noise_trials(seed, 40, (-0.7, 0.15)) for seed in range(3000, 3012, 2))
    results = [r for e in sets for r in msi.localize_epochs(e, forward, tmin=0)]
    assert np.mean([len(result.positions) > 0 for result in results]) <= 0.03


def test_source_that_fails_the_test_is_noted_and_makes_no_cluster():
    silent = [make_case(waveforms=np.zeros((2, 70)), seed=seed) for seed in range(3)]
    results = [case.solve(known=PLACES[:1]) for case in silent]
    assert all("Source 1 failed" in result.notes["untested"] for result in results)
    assert list(msi.cluster_sources(results)["cluster"]) == [-1] * 3
