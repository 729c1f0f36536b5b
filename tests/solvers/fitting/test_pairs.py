"""Mirrored pairs, and what the prior does and does not decide."""

import numpy as np
import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.inputs.source_space import read_source_space
from mne_sparse_inverse.methods.priors import place_weights
from scenes import (
    CENTRE,
    SFREQ,
    assert_finds,
    bump,
    fields_at,
    grid_forward,
    make_case,
    make_info,
    trial_case,
)
from studies import wide_cap

PAIR = CENTRE + np.array([[-0.045, 0, 0.015], [0.045, 0, 0.015]])
UP = [(0, 0, 1)] * 2


def pair_case(size, seed=0):
    waves = size * np.array([bump(0.05)] * 2)
    return make_case(
        grid_forward("eeg"), positions=PAIR, orientations=UP, waveforms=waves, seed=seed
    )


def test_weak_pair_is_found_more_often_than_with_sources_one_by_one():
    def count(symmetric):
        results = (
            pair_case(5e-9, seed).solve(symmetric=symmetric) for seed in range(12)
        )
        return sum(len(result.positions) == 2 for result in results)

    assert count(None) >= count(False) + 3


def test_both_sides_of_a_pair_pass_and_a_lone_source_gets_no_twin():
    result = pair_case(20e-9).solve()
    assert_finds(result, PAIR, 0.008)
    assert result.to_data_frame()["p_value"].max() < 1e-6
    for seed in range(8):
        assert_finds(
            make_case(grid_forward("eeg"), positions=PAIR[:1], seed=seed).solve(),
            PAIR[:1],
            0.008,
        )


@pytest.mark.parametrize("seed", range(3))
def test_one_deep_source_does_not_stand_for_a_pair_beside_a_third(seed):
    """Fitted before the third source, the pair drifts to the midline to explain it."""
    (info, forward), times = wide_cap(), np.arange(-40, 100) / 200
    case = make_case(
        forward,
        info,
        positions=[[-0.03, 0.01, 0.05], [0.025, 0.01, 0.05], [0, 0.05, 0.08]],
        orientations=[(0, 0, 1)] * 3,
        waveforms=[60e-9 * bump(peak, times, 0.025) for peak in (0.1, 0.1, 0.3)],
        times=times,
        seed=seed,
    )
    assert_finds(case.solve(), case.positions, 0.008)


def test_pair_and_deep_source_that_fit_alike_are_noted():
    notes = [pair_case(4e-9, seed).solve().notes for seed in range(12)]
    assert sum("mirrored pair" in note.get("widespread", "") for note in notes) >= 2


def test_in_phase_burst_in_both_hemispheres_gives_two_sources():
    times, field = (
        np.arange(250) / SFREQ,
        fields_at(grid_forward("eeg"), PAIR, UP)[1].sum(axis=1),
    )

    def add(trials, _, rng):
        waves = np.sin(2 * np.pi * (20 * times + rng.uniform(size=(30, 1, 1))))
        trials[::2] += 20e-9 * field[:, None] * waves

    epochs = trial_case(n_trials=60, gain=0, times=times, extra=add).evoked
    result = msi.localize_band(
        epochs[::2], grid_forward("eeg"), 18, 22, control=epochs[1::2]
    )
    assert_finds(result, PAIR, 0.02)


@pytest.mark.parametrize(
    "place", [(28, -20, -15), (25, -65, -40)], ids=["hippocampus", "cerebellum"]
)
def test_data_overrule_the_prior_of_the_cortex(place):
    forward = msi.make_forward(make_info("eeg"), subject="fsaverage", spacing=10)
    space = read_source_space(forward)
    assert place_weights(space).min() < 0.05 < 0.9 < place_weights(space).max()
    head = np.linalg.solve(space.head_to_mri, [*np.divide(place, 1e3), 1])[None, :3]
    case = make_case(forward, positions=head, waveforms=[100e-9 * bump(0.05)])
    assert_finds(case.solve(), case.positions, 0.012)
