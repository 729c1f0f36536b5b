from datetime import UTC, datetime
from functools import cache

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import mne_sparse_inverse as msi
from benchmarks.analyses import in_mni
from benchmarks.spike_scenes import TUNING_RUNS, spike_free, spike_wave
from benchmarks.spikes import SIDES, read_clip, side_of
from scenes import PLACES, SFREQ, assert_finds, fields_at, grid_forward, make_info

TIMES = np.arange(60 * int(SFREQ)) / SFREQ
LEFT = np.array([3.1, 9.4, 16.2, 24.8, 33.3, 41.9, 50.5, 56.0])
RIGHT = LEFT[:-1] + 2.3


@cache
def background(kind):
    """Return the activity of 200 random dipoles of 20 nAm, and some sensor noise."""
    forward, rng = grid_forward(kind), np.random.default_rng(0)
    gain = forward["sol"]["data"][:, rng.integers(3 * forward["nsource"], size=200)]
    values = gain @ lfilter([1], [1, -0.9], rng.standard_normal((200, len(TIMES))))
    values *= 20e-9 / 2.3
    return values + 0.2 * values.std(axis=1, keepdims=True) * rng.standard_normal(
        values.shape
    )


def recording(*foci, kind="eeg", size=600e-9, added=0):
    """Add spikes at some times to each of the plain places."""
    values = background(kind) + added
    for field, times in zip(fields_at(grid_forward(kind), PLACES)[1].T, foci):
        wave = spike_wave(TIMES - times[:, None], 0.014).sum(axis=0)
        values = values + size * np.outer(field, wave)
    return mne.io.RawArray(values, make_info(kind))


def onsets(marks, name="spike 1"):
    return marks.onset[marks.description == name]


@pytest.mark.parametrize("kind", ["eeg", "meg", "all"])
def test_two_foci_are_marked_at_their_peaks_and_placed(kind):
    raw = recording(LEFT, RIGHT, kind=kind)
    marks = msi.find_spikes(raw)
    results = msi.localize_spikes(raw, grid_forward(kind), marks)
    assert list(results) == ["spike 1", "spike 2"]
    for name, result in results.items():
        side = int(result.positions[0, 0] > 0)
        assert_allclose(onsets(marks, name), [LEFT, RIGHT][side], atol=0.015)
        assert_finds(result, PLACES[[side]], 0.01)
        table = result.to_data_frame()
        assert table["p_value"].isna().all() and not result.notes
        assert table["amplitude_nAm"][0] == pytest.approx(600, rel=0.35)
        assert -0.03 < result.options["tmin"] < 0 == result.options["tmax"]
    assert "half the rise" in "".join(result.report().html)


def test_recording_with_no_spike_gives_no_type_and_says_so(log):
    assert not len(msi.find_spikes(recording()))
    assert msi.localize_spikes(recording(), grid_forward("eeg")) == {}
    assert "Found no spikes" in log.text


def test_examples_choose_their_own_type():
    raw = recording(LEFT, RIGHT)
    raw.set_annotations(mne.Annotations(RIGHT[:3] + [0.02, -0.02, 0], 0, "mine"))
    marks = msi.find_spikes(raw, like="mine")
    assert set(marks.description) == {"spike 1"}
    assert_allclose(marks.onset, RIGHT, atol=0.015)


def test_marks_that_are_astray_are_aligned():
    raw, forward = recording(LEFT), grid_forward("eeg")
    astray = LEFT + np.resize([0.04, -0.01, 0.02, 0.05], len(LEFT))
    raw.set_annotations(mne.Annotations([*astray, 1], 0, ["mine"] * len(LEFT) + ["no"]))
    ours = msi.localize_spikes(raw, forward, "mine")["mine"]
    exact = msi.localize_spikes(raw, forward, mne.Annotations(LEFT, 0, "a"))["a"]
    assert_finds(ours, exact.positions, 0.003)
    peaks = [np.abs(each.dipoles[0].amplitude).max() for each in (ours, exact)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.05)


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_marks_of_a_cropped_recording_go_in_and_come_back(date):
    raw = recording(LEFT).set_meas_date(date).crop(5)
    marks = msi.find_spikes(raw)
    raw.set_annotations(marks)
    assert_allclose(raw.annotations.onset, LEFT[1:], atol=0.015)
    for given in (marks, raw.annotations, ["spike 1"]):
        result = msi.localize_spikes(raw, grid_forward("eeg"), given)["spike 1"]
        assert_finds(result, PLACES[:1], 0.01)


@pytest.mark.parametrize("factor", [1e3, 1e6, 1e-3])
def test_wrong_units_give_the_same_marks_and_places_with_a_note(factor):
    raw, forward = recording(LEFT), grid_forward("eeg")
    wrong = raw.copy().apply_function(lambda values: factor * values)
    assert_array_equal(msi.find_spikes(wrong).onset, msi.find_spikes(raw).onset)
    ours, right = (msi.localize_spikes(r, forward)["spike 1"] for r in (wrong, raw))
    assert_finds(ours, right.positions, 1e-4)
    assert "units seem wrong" in ours.notes["implausible"]


def test_gaps_and_bad_spans_are_passed_over():
    raw = recording(LEFT)
    raw[:, 5000:5500] = np.nan
    raw[:, 7000:7500] = 0
    raw[:, 11_000:] = raw.get_data(start=11_000) + np.linspace(-2e-3, 2e-3, 40)[:, None]
    raw.set_annotations(mne.Annotations([9, 44], [1, 0], ["BAD_muscle", "boundary"]))
    assert_allclose(msi.find_spikes(raw).onset, np.delete(LEFT, 1), atol=0.015)
    given = mne.Annotations([*LEFT, 99], 0, "a")
    result = msi.localize_spikes(raw, grid_forward("eeg"), given)["a"]
    assert_finds(result, PLACES[:1], 0.01)
    assert result.notes["noise"].startswith("2 marks in a bad span")


def rival(name):
    """Return what a false type adds to the electrodes, and a channel that shows it."""
    places = np.array([channel["loc"][:3] for channel in make_info("eeg")["chs"]])
    size, rng = background("eeg").std(), np.random.default_rng(1)
    times = np.sort(rng.uniform(1, 59, 15))[:, None]
    if name == "pop":
        wave = np.exp(-np.abs(TIMES - times) / 0.02) * (times <= TIMES)
        return 12 * size * np.outer(np.arange(40) == 7, wave.sum(axis=0)), None
    if name == "rhythm":
        envelope = np.exp(-0.5 * ((TIMES - times) / 0.3) ** 2)
        wave = envelope * (
            np.cos(20 * np.pi * TIMES) + 0.3 * np.cos(40 * np.pi * TIMES)
        )
        field = fields_at(grid_forward("eeg"), PLACES)[1][:, 1]
        return 400e-9 * np.outer(field, wave.sum(axis=0)), None
    if name == "eog":
        wave = spike_wave(TIMES - times, 0.02).sum(axis=0)
        field = np.exp(-np.sum((places - [0.04, 0.08, 0.02]) ** 2, axis=1) / 0.005)
        return 8 * size * np.outer(field, wave), 30 * size * wave
    # A steady pulse is known without an ECG, and an irregular one with it.
    beats = np.cumsum(rng.normal(0.8, 0.15 if name == "ecg" else 0.01, 70))
    wave = spike_wave(TIMES - beats[:, None], 0.012).sum(axis=0)
    field = places @ [1, 0.5, 0] / 0.1
    return 8 * size * np.outer(field, wave), 1e-3 * wave if name == "ecg" else None


@pytest.mark.parametrize(
    "name, cause",
    [
        ("pop", "a single channel"),
        ("rhythm", ""),
        ("eog", "the eyes"),
        ("ecg", "the heartbeat"),
        ("pulse", "the heartbeat"),
    ],
)
def test_the_usual_false_types_are_set_aside(name, cause, log):
    added, shown = rival(name)
    raw = recording(LEFT, added=added)
    if shown is not None:  # typed EEG, as in an EDF file
        info = mne.create_info([name.upper()], SFREQ, "eeg")
        raw.add_channels([mne.io.RawArray(shown[None], info)], force_update_info=True)
    marks = msi.find_spikes(raw)
    assert set(marks.description) == {"spike 1"} and cause in log.text
    assert len(marks) >= 6 and np.abs(marks.onset[:, None] - LEFT).min(1).max() < 0.03


def test_mistakes_are_named():
    raw, forward = recording(LEFT), grid_forward("eeg")
    with pytest.raises(TypeError, match="continuous"):
        msi.find_spikes(mne.make_fixed_length_epochs(raw))
    with pytest.raises(ValueError, match="like names 'mine'.*It has none"):
        msi.find_spikes(raw, like="mine")
    with pytest.raises(ValueError, match="Only 2 good"):
        msi.find_spikes(raw, picks=[0, 1])
    with pytest.raises(ValueError, match="beyond the recording.*in seconds"):
        msi.localize_spikes(raw, forward, mne.Annotations(1e3 * LEFT, 0, "a"))
    with pytest.raises(TypeError, match="make_forward"):
        msi.localize_spikes(raw, None)
    with pytest.raises(ValueError, match="annotated bad"):
        msi.find_spikes(raw.set_annotations(mne.Annotations(0, 60, "BAD")))


@pytest.mark.parametrize("runs", TUNING_RUNS, ids=lambda runs: runs[0])
def test_blinks_saccades_and_alpha_of_real_people_are_no_spikes(data_path, runs):
    assert not len(msi.find_spikes(spike_free(runs)))


def test_ten_seconds_of_periodic_discharges_give_their_side(data_path):
    forward = msi.make_forward(read_clip(1).info, subject="fsaverage")
    sides = [
        side
        * side_of(read_clip(k).crop(start, start + 10, include_tmax=False), forward)
        for k, side in SIDES.items()
        for start in range(0, 50, 10)
    ]
    assert sides.count(1) >= 18 and -1 not in sides


def test_the_patient_s_large_spikes_are_plausible(data_path):
    epochs = mne.read_epochs(data_path / "spikes/spikes-epo.fif")
    forward = msi.make_forward(epochs.info, subject="fsaverage")
    epochs.apply_baseline((None, -0.5))
    result = msi.localize(epochs, forward, tmin=-0.04, tmax=0.02)
    assert in_mni(result)[0, 0] < -20 and result.dipoles[0].amplitude.max() > 800e-9
    assert not {"implausible", "artefact"} & set(result.notes)
