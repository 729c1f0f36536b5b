import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from scenes import CENTRE, grid_forward, make_case, trial_case


@pytest.fixture(scope="module")
def trials():
    case = trial_case(gain=2)
    case.evoked.apply_baseline().metadata = pd.DataFrame({"speed": np.arange(40.0)})
    return case.evoked, case.solve()


def test_epochs_keep_their_events_and_metadata(trials):
    epochs, result = trials[0][5:], trials[1]
    signals = result.get_sources(epochs)
    assert signals.ch_names == ["source 1", "source 2"]
    assert signals.get_channel_types() == ["dipole"] * 2
    assert_array_equal(signals.get_data("all"), result.apply(epochs))
    assert_array_equal(signals.events, epochs.events)
    assert_allclose(signals.times, epochs.times, atol=1e-9)
    assert (
        signals.metadata.equals(epochs.metadata) and signals.baseline == epochs.baseline
    )
    assert signals.compute_tfr("morlet", [40], n_cycles=2, picks="all").shape == (
        35,
        2,
        1,
        70,
    )
    average = result.get_sources(epochs.average())
    assert_allclose(signals.average("all").data, average.data, atol=1e-18)
    assert average.nave == 35


@pytest.mark.parametrize("date", [None, 1e9])
def test_raw_keeps_its_times_and_annotations(case, date, tmp_path):
    raw = mne.io.RawArray(
        np.tile(case.evoked.data, 10), case.evoked.info, 500
    ).set_meas_date(date)
    raw.set_annotations(
        mne.Annotations([1], [0.1], ["go"], ch_names=[raw.ch_names[:1]])
    )
    signals = case.solve().get_sources(raw)
    assert signals.first_samp == 500
    assert_array_equal(*(mne.events_from_annotations(r)[0] for r in (signals, raw)))
    signals.save(tmp_path / "a_raw.fif")
    assert_allclose(
        mne.io.read_raw(tmp_path / "a_raw.fif").get_data(), signals.get_data(), 1e-5
    )


def test_names_are_matched_as_the_command_matches_them(trials):
    epochs, result = trials
    renamed = epochs.copy().rename_channels(lambda name: f"EEG {name.upper()}.")
    assert_array_equal(result.apply(renamed), result.apply(epochs))


@pytest.mark.parametrize("name", ["apply", "get_sources"])
def test_data_without_the_fit_s_baseline_correction_get_a_warning(trials, name):
    average, result = trials[0].average(), trials[1]
    shifted = mne.EvokedArray(
        average.data + average.data[:, [48]], average.info, average.tmin
    )
    with pytest.warns(RuntimeWarning, match="baseline correction"):
        getattr(result, name)(shifted)


def test_cross_talk_is_the_correlation_that_noise_gives(tmp_path):
    near = CENTRE + np.array([[0.045, 0, 0.03], [0.03, 0, 0.045]])
    case = make_case(
        grid_forward("eeg"), positions=near, orientations=[(0, 1, 0)] * 2, nave=40_000
    )
    result = case.solve(n_sources=2)
    noise = np.random.default_rng(0).standard_normal((40, 20_000))
    measured = np.corrcoef(result.apply(mne.io.RawArray(noise, case.evoked.info)))
    assert abs(measured[0, 1]) > 0.5
    assert_allclose(result.cross_talk, measured, atol=0.02)
    result.save(tmp_path / "a.h5")
    assert_array_equal(
        msi.read_localization(tmp_path / "a.h5").cross_talk, result.cross_talk
    )


def test_empty_result_has_no_signals():
    case = make_case(waveforms=np.zeros((2, 70)))
    with pytest.raises(ValueError, match="no source"):
        case.solve().get_sources(case.evoked)
