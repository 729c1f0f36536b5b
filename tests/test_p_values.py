"""P-values through the public functions, in the designs that papers use."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import mne_sparse_inverse as msi
from benchmarks.analyses import make_spikes
from benchmarks.designs import DESIGNS, alpha_people, coarse_forward, null_group
from benchmarks.erps import n400_people, sound_people, word_people
from benchmarks.heads import auditory, cap_forward
from scenes import PLACES, assert_finds, bump, grid_forward, make_case, trial_case

real = pytest.mark.usefixtures("data_path")
WINDOW = {"tmin": 0.08, "tmax": 0.12}


def loud(n_trials):
    return trial_case(
        n_trials=n_trials, positions=PLACES[:1], waveforms=[2e-6 * bump(0.05)]
    )


@real
@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "count"),
    [("Effect", 40), ("Band", 40), ("60 trials", 40), ("Group of 7", 20), ("MEG", 12)],
)
def test_designs_with_no_effect_keep_their_rate(start, count):
    for name in (name for name in DESIGNS if name.startswith(start)):
        results = (DESIGNS[name](seed, 0.05)[0] for seed in range(3000, 3000 + count))
        found = sum((r.to_data_frame()["p_value"] <= 0.05).any() for r in results)
        assert found <= binom.isf(0.005, count, 0.05), name


@pytest.mark.parametrize(("count", "lowest"), [(8, 1 / 128), (12, 1 / 2048)])
@pytest.mark.usefixtures("undrawn")
def test_a_loud_source_gets_the_lowest_p_value_of_the_signs(count, lowest):
    result = loud(count).solve()
    source = result.to_data_frame().iloc[0]
    assert (source["p_value"], source["p_method"]) == (lowest, "signs")
    assert "untested" not in result.notes
    assert "under flipped signs" in "".join(result.report().html)


@pytest.mark.parametrize("has_covariance", [False, True])
@pytest.mark.parametrize("count", [3, 5, 7])
@pytest.mark.usefixtures("undrawn")
def test_too_few_trials_show_a_loud_source_as_untested(count, has_covariance):
    epochs = loud(count).evoked
    noise_cov = make_case(grid_forward("eeg")).cov if has_covariance else None
    result = msi.localize(epochs, grid_forward("eeg"), noise_cov, tmin=0)
    assert_finds(result, PLACES[:1])
    assert result.to_data_frame()["p_value"][0] == 2.0 ** (1 - count)
    assert "false_alarm=0.01: that takes 8 trials" in result.notes["untested"]
    assert "too few for that rate" in "".join(result.report().html)


@pytest.mark.usefixtures("undrawn")
def test_an_average_says_that_its_tail_is_fitted():
    result = make_case().solve()
    assert set(result.to_data_frame()["p_method"]) == {"fitted tail"}
    assert "came from a fitted tail" in "".join(result.report().html)


def test_the_trials_order_changes_nothing():
    epochs = trial_case(n_trials=30).evoked
    order, first = np.random.default_rng(0).permutation(30), np.arange(30) < 12
    epochs.get_data(copy=False)[first] *= 2
    epochs.events[:, 2], epochs.event_id = 1 + first, {"a": 2, "b": 1}
    options = {"forward": grid_forward("eeg"), "tmin": 0, "false_alarm": 0.5}
    for fit in (msi.localize, partial(msi.localize_effect, effect=("a", "b"))):
        ours, theirs = (
            fit(e, **options).to_data_frame() for e in (epochs, epochs[order])
        )
        assert len(ours) and ours["p_value"].equals(theirs["p_value"])
        assert_allclose(ours["x_mm"], theirs["x_mm"], atol=0.01)


@real
@pytest.mark.parametrize("count", [3, 5, 7])
def test_too_few_people_have_no_p_value_within_the_rate(count):
    for seed in range(3):
        (result,) = null_group(seed, 0.01, count)
        assert (result.to_data_frame()["p_value"] == 2.0 ** (1 - count)).all()
        assert "that takes 8 people" in result.notes["untested"]


@real
@pytest.mark.parametrize("count", [3, 5, 12])
def test_few_people_show_their_loud_response(count):
    people = sound_people("novel")[:count]
    result = msi.localize_group(people, coarse_forward("sounds"), tmin=0)
    assert (
        2.0 ** (1 - count)
        <= result.to_data_frame()["p_value"].min()
        <= max(0.01, 2.0 ** (1 - count))
    )


@real
def test_the_people_s_order_changes_nothing_but_that_of_the_members():
    people = word_people()
    forward = msi.make_forward(people[0].info, subject="fsaverage", spacing=12)
    ours, theirs = (
        msi.localize_group(each, forward, false_alarm=0.2, **WINDOW)
        for each in (people, people[::-1])
    )
    assert len(ours.positions)
    assert_allclose(ours.positions, theirs.positions, atol=1e-5)
    assert_array_equal(*(r.to_data_frame()["p_value"] for r in (ours, theirs)))
    assert_allclose(
        *(m.stc.data for m in (ours.members[0], theirs.members[-1])), atol=1e-12
    )


@real
def test_meg_without_a_baseline_says_what_it_cannot_test():
    people = [person.crop(0) for person in alpha_people(0, 8)]
    result = msi.localize_group(people, coarse_forward("meg"), auditory("meg")[1])
    assert "8 people have neither trials nor a baseline" in result.notes["noise"]


@real
def test_a_broad_effect_on_the_sensors_is_not_called_noise():
    """The N400 of thirteen people has p = 0.012 in MNE's cluster test."""
    people = n400_people()
    forward = msi.make_forward(people[0].info, subject="fsaverage", spacing=12)
    result = msi.localize_group(people, forward, tmin=0.3, tmax=0.6, false_alarm=0.05)
    assert len(result.positions) or "unexplained" in result.notes


@real
def test_single_spikes_of_one_side_gain_no_mirror_image():
    """In this scene the weaker side once shared the stronger one's p-value."""
    epochs = make_spikes(2)[0]
    results = msi.localize_epochs(epochs, cap_forward(False), tmin=-0.05, tmax=0.05)
    assert sum(len(result.positions) > 0 for result in results) >= 20
    assert not any(result.to_data_frame()["pair"].notna().any() for result in results)
