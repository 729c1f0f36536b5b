from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.files.parts import list_parts
from mne_sparse_inverse.files.reading import open_recording
from scenes import run

EPOCH = ("--epoch", -0.09, 0.1)


def assert_is_the_response(result, nerve):
    """The trials' own baseline is shorter, so the fit may differ from the average's."""
    assert np.linalg.norm(result.positions[0] * 1e3 - [-28, 19, 91]) < 15
    data = nerve.apply_baseline((-0.09, 0)).pick(result.residual.ch_names)
    data = data.crop(*result.residual.times[[0, -1]]).data
    expected = data - data.mean(axis=0)
    assert_allclose(result._record.data.data, expected, atol=0.05 * expected.max())


def test_events_in_annotations(trials, nerve, localized):
    trials.save("a_raw.fif")
    assert_is_the_response(localized("a_raw.fif", *EPOCH, "--event", "S  7"), nerve)
    assert not len(localized("a_raw.fif", *EPOCH, "--event", "s17").positions)
    with pytest.raises(ValueError, match="no event 'S 1'.*'Stimulus/S  7'"):
        localized("a_raw.fif", "--event", "S 1")


def test_events_on_a_stimulus_channel_are_pooled_and_filtered(trials):
    codes = np.zeros((1, len(trials.times)))
    codes[0, trials.time_as_index(trials.annotations.onset, True)] = [7, 17, 7, 3] * 10
    stim = mne.io.RawArray(
        codes, mne.create_info(["STI"], trials.info["sfreq"], "stim")
    )
    trials.set_annotations(None).add_channels([stim], True).save("a_raw.fif")
    recording = open_recording(Path("a_raw.fif"), band=(1, 200))
    epochs = recording.select(None, ["7", "3"], (-0.05, 0.1))
    assert len(epochs) == 30 and epochs.info["lowpass"] == 200
    assert np.abs(epochs.get_data("eeg").mean(axis=(0, 2))).max() < 1e-5


def test_difference_of_events(trials, nerve, localized):
    trials.annotations.delete([1, 3, 5])
    trials.save("a_raw.fif")
    result = localized("a_raw.fif", *EPOCH, "--event", "S 7", "--minus", "S 17")
    assert_is_the_response(result, nerve)
    with pytest.raises(ValueError, match="analysed too"):
        localized("a_raw.fif", *EPOCH, "--event", "Stimulus", "--minus", "S 17")


def test_conditions_named_by_numbers(nerve, check, localized):
    double, single = nerve.copy(), nerve.copy()
    double.data, double.comment, single.comment = 2 * nerve.data, "12", "13"
    mne.write_evokeds("a-ave.fif", [double, single])
    check("a-ave.fif", "--condition", 12, "--minus", 13)
    with pytest.raises(ValueError, match="no single condition '1'"):
        localized("a-ave.fif", "--condition", 1)


def test_response_before_time_zero(nerve, check):
    nerve.shift_time(-0.05).apply_baseline((-0.15, -0.1)).save("a-ave.fif")
    check("a-ave.fif", window=("--tmin", -0.029, "--tmax", -0.024))


def test_offset_of_a_continuous_file(nerve, check):
    offsets = np.random.default_rng(0).normal(0, 1e-4, (73, 1))
    mne.io.RawArray(nerve.data + offsets, nerve.info).save("a_raw.fif", fmt="double")
    zero = -nerve.tmin
    window = ("--tmin", zero + 0.021, "--tmax", zero + 0.026)
    check("a_raw.fif", "--set", f"noise_window=0,{zero - 0.005}", window=window)


@pytest.fixture
def dataset(trials):
    """Two people, with positions in mm and a bad channel in the sidecars alone."""
    trials.apply_function(lambda values: 1e3 * values, "C3")
    for subject, task in (("01", "nerve"), ("02", "nerve"), ("02", "rest")):
        path = BIDSPath(subject, task=task, datatype="eeg", root="bids")
        options = {"format": "BrainVision", "allow_preload": True, "overwrite": True}
        write_raw_bids(trials, path, **options, verbose="error")
    for file in Path("bids").rglob("*_electrodes.tsv"):
        table = pd.read_csv(file, sep="\t")
        table[["x", "y", "z"]] *= 1e3
        table.to_csv(file, sep="\t", index=False, na_rep="n/a")
    for file in Path("bids").rglob("*_coordsystem.json"):
        file.write_text(file.read_text().replace('Units": "m"', 'Units": "mm"'))
    for file in Path("bids").rglob("*_channels.tsv"):
        table = pd.read_csv(file, sep="\t")
        table.loc[table["name"] == "C3", "status"] = "bad"
        table.to_csv(file, sep="\t", index=False, na_rep="n/a")
    return Path("bids")


def test_bids_sidecars_are_read_and_fingerprinted(dataset, nerve, localized):
    path, before = (
        dataset / "sub-01/eeg/sub-01_task-nerve_eeg.vhdr",
        [*dataset.rglob("*")],
    )
    result = localized(path, *EPOCH, "--event", "S 7")
    assert_is_the_response(result, nerve)
    assert "C3" not in result.residual.ch_names and "sensors" not in result.notes
    assert [*dataset.rglob("*")] == before
    endings = {part.name.split("_")[-1] for part in list_parts(path)}
    assert {"eeg.eeg", "channels.tsv", "events.tsv", "electrodes.tsv"} <= endings


def test_batch_takes_a_bids_root(dataset):
    flags = "--event S7 --epoch -0.09 0.1 --tmin 0.021 --tmax 0.026 --spacing 15"
    assert run(f"batch bids --out out --task nerve --jobs 1 {flags}") == 0
    first = pd.read_csv("out/sources.tsv", sep="\t").query("source == 1")
    assert list(first["job"]) == ["sub-01_task-nerve_eeg", "sub-02_task-nerve_eeg"]
    assert np.abs(first.iloc[:, :3] - [-27, 19, 91]).max(axis=None) < 15
    with pytest.raises(ValueError, match="--task one of nerve, rest"):
        msi.run_batch(dataset, "other", task="walk")


def test_parts_of_other_names_are_fingerprinted():
    names = ["a.vhdr", "other.dat", "s_split-01_meg.fif", "s_split-02_meg.fif"]
    for name in names:
        Path(name).write_text("DataFile=other.dat\r\n")
    for pair in (names[:2], names[2:]):
        assert {part.name for part in list_parts(Path(pair[0]))} == set(pair)


@pytest.mark.filterwarnings("error")
def test_edf_run_to_a_report(data_path):
    flags = ["--event", "T1", "--montage", "standard_1005", "--out", "out"]
    assert run("localize", data_path / "ongoing/S001R03.edf", *flags) == 0
    result = msi.read_localization("out/result.h5")
    assert result.residual.nave >= 7 and result.residual.info["nchan"] >= 60
    assert "Notes" in Path("out/report.html").read_text("utf-8")
