"""Pauses, mixed rates and rejected trials, with one known source in real EEG."""

from functools import partial
from pathlib import Path

import edfio
import mffpy
import mne
import numpy as np
import pybv
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from laboratory import (
    ONSETS,
    assert_is_the_source,
    cap_forward,
    continuous,
    source_under,
    trials,
)
from mne_sparse_inverse.files.formats import read_any
from mne_sparse_inverse.files.reading import open_recording
from scenes import assert_finds, bump

PAUSES = ONSETS[4::9][:8] + np.resize([0.1, 0.8], 8)  # four lie inside a trial
BAD = np.arange(0, len(ONSETS), 4)


@pytest.fixture
def solve(data_path, localized):
    mne.write_forward_solution("a-fwd.fif", cap_forward())
    return partial(localized, "--fwd", "a-fwd.fif", window=("--tmin", 0, "--tmax", 0.3))


def write_edf(name, raw, *more, marks=None):
    kinds = edfio.Edf, edfio.EdfSignal
    file, signal = (edfio.Bdf, edfio.BdfSignal) if name.endswith(".bdf") else kinds
    signals = [
        signal(1e6 * row[: 120 * 160], 160, label=label, physical_dimension="uV")
        for label, row in zip(raw.ch_names, raw.get_data())
    ]
    marks = marks or [edfio.EdfAnnotation(onset, 0, "go") for onset in ONSETS]
    file([*signals, *more], annotations=marks).write(name)


@pytest.mark.parametrize("rate", [320, 400, 20])
def test_edf_with_an_ecg_of_another_rate_is_as_with_one_rate(solve, rate, monkeypatch):
    ecg = np.random.default_rng(0).standard_normal(120 * rate)
    write_edf("one.edf", continuous())
    write_edf("two.edf", continuous(), edfio.EdfSignal(ecg, rate, label="ECG"))
    flags = "--event", "go", "--bads", "ECG"
    expected, result = solve("one.edf", *flags[:2]), solve("two.edf", *flags)
    assert_is_the_source(result, within=0.003)
    assert_finds(result, expected.positions, 1e-4)
    monkeypatch.setattr("mne_sparse_inverse.files.edf.LARGE", 0)
    assert not read_any(Path("two.edf")).preload
    assert_finds(solve("two.edf", *flags[:2]), expected.positions, 1e-9)


def with_steps():
    raw, rng = continuous(), np.random.default_rng(0)
    stretches = np.searchsorted(PAUSES, raw.times + 1e-6)
    raw[:] = raw.get_data() + rng.normal(0, 2e-3, (64, len(PAUSES) + 1))[:, stretches]
    return raw


def write_brainvision(raw, markers):
    pybv.write_brainvision(
        data=raw.get_data(),
        sfreq=160,
        ch_names=raw.ch_names,
        fname_base="a",
        folder_out=".",
    )
    with Path("a.vmrk").open("a") as file:
        for k, (kind, name, sample, length) in enumerate(markers, 2):
            print(f"Mk{k}={kind},{name},{round(sample) + 1},{length},0", file=file)


@pytest.mark.filterwarnings("ignore:filter_length")
@pytest.mark.parametrize("low", [0.1, 1])
@pytest.mark.parametrize("name", ["a.set", "a.bdf", "a.vhdr"])
def test_no_filter_and_no_trial_crosses_a_pause(solve, name, low):
    raw, samples = with_steps(), np.round(160 * PAUSES).astype(int)
    if name == "a.set":
        raw.annotations.append(PAUSES - 0.5 / 160, 3, "boundary")
        raw.export(name)
    elif name == "a.bdf":
        status = np.full(120 * 160, 2.0**20)
        status[np.r_[0, samples]] += 2**16
        whole = (-(2**23), 2**23 - 1)
        line = edfio.BdfSignal(status, 160, label="Status", physical_range=whole)
        write_edf(name, raw, line)
    else:
        pauses = [("New Segment", "", sample, 1) for sample in [0, *samples]]
        write_brainvision(raw, pauses + [("Comment", "go", 160 * t, 1) for t in ONSETS])
    result = solve(name, "--event", "go", "--filter", low, 30)
    assert_is_the_source(result)
    assert "4, which the file marks as bad or which cross" in "".join(
        result.report().html
    )
    filtered = open_recording(Path(name), band=(low, 30), has_forward=True).contents
    assert np.abs(filtered.get_data("eeg")).max() < 1e-3


def write_discontinuous(name, gaps):
    """Write records of 1 s, whose clock jumps by some seconds before some of them."""
    raw, clock = continuous(), np.arange(120.0)
    for record, seconds in gaps.items():
        clock[record:] += seconds
        raw[:, 160 * record :] = raw[:, 160 * record :][0] + np.c_[:2e-3:64j]
    padding = edfio.EdfAnnotation(0, 0, 40 * "x")  # so that longer times fit
    write_edf(name, raw, marks=[padding])
    data, width = bytearray(Path(name).read_bytes()), 2 + name.endswith(".bdf")
    size = (len(data) - 256 * 66) // 120
    for record, start in enumerate(clock):
        text = f"+{start:g}\x14\x14\0"
        for onset in ONSETS[record == ONSETS // 1]:
            text += f"+{start + onset % 1:.5f}\x14go\x14\0"
        room, stop = size - 64 * 160 * width, 256 * 66 + size * (record + 1)
        data[stop - room : stop] = text.encode().ljust(room, b"\0")
    data[196:197] = b"D"
    Path(name).write_bytes(data)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.parametrize("gaps", [{}, {9: 0.3, 40: 500, 77: 12.5}])
def test_events_keep_their_samples_across_the_gaps_of_an_edf(solve, name, gaps):
    write_discontinuous(name, gaps)
    marks = read_any(Path(name)).annotations
    assert_allclose(marks.onset[marks.description == "go"], ONSETS, atol=1e-4)
    assert_allclose(marks.onset[marks.description == "boundary"], list(gaps))
    assert_is_the_source(solve(name, "--event", "go", "--filter", 1, 30))


def test_edf_whose_clock_runs_backward_gets_a_warning(data_path):
    write_discontinuous("a.edf", {40: -10})
    with pytest.warns(RuntimeWarning, match="a.edf is discontinuous.*out of order"):
        read_any(Path("a.edf"))


def with_ghost():
    """Return trials of which a quarter hold a second source."""
    epochs = trials()
    ghost = 400e-9 * source_under("P4")[1] * bump(0.2, epochs.times, 0.02)
    epochs.get_data(copy=False)[BAD] += ghost
    return epochs


@pytest.mark.parametrize("field", [None, "rejmanual", "rejthresh", "icarejkurt"])
def test_trials_that_eeglab_marked_are_left_out_and_counted(solve, field, log):
    with_ghost().export("a.set")
    if field is None:
        assert len(solve("a.set").positions) == 2
        return
    contents = {k: v for k, v in loadmat("a.set").items() if k[0] != "_"}
    marks = {field: np.isin(np.arange(len(ONSETS)), BAD), "rejjp": np.zeros(0)}
    savemat("a.set", contents | {"reject": marks}, appendmat=False)
    assert_is_the_source(solve("a.set"))
    assert f"Left out {len(BAD)} trials" in log.text
    marks[field][:] = True
    savemat("a.set", contents | {"reject": marks}, appendmat=False)
    with pytest.raises(ValueError, match="All 78 trials.*rejected"):
        solve("a.set")


def test_segments_with_a_bad_interval_are_left_out_and_counted(solve, log):
    epochs = with_ghost()
    length, starts = len(epochs.times), np.arange(len(epochs)) * len(epochs.times)
    markers = [("New Segment", "", start, 1) for start in starts]
    markers += [("Time 0", "", start + 32, 1) for start in starts]
    markers += [("Bad Interval", "Userdefined", start, length) for start in starts[BAD]]
    write_brainvision(
        mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info), markers
    )
    assert_is_the_source(solve("a.vhdr"))
    assert f"Left out {len(BAD)} trials" in log.text


def test_egi_segments_whose_status_is_bad_are_left_out():
    values = np.random.default_rng(0).normal(0, 10, (6, 33, 100)).astype(np.float32)
    writer, signals = mffpy.Writer("a.mff"), mffpy.bin_writer.BinWriter(250)
    writer.addxml("fileInfo", recordTime=mne.utils._stamp_to_dt((10**9, 0)))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    for block in values:
        signals.add_block(block, offset_us=0)
    writer.addbin(signals)
    segments = [
        {"status": "bad" if k in (1, 4) else "unedited"}
        | {"beginTime": start, "endTime": start + 400_000}
        | {"evtBegin": start + 100_000, "evtEnd": start + 100_000}
        for k, start in enumerate(range(0, 2_400_000, 400_000))
    ]
    writer.addxml("categories", categories={"a": segments[::2], "b": segments[1::2]})
    writer.write()
    epochs = read_any(Path("a.mff"))
    assert_allclose(epochs.get_data("eeg") * 1e6, values[[0, 2, 3, 5]], atol=1e-3)
    assert list(epochs.events[:, 2]) == [1, 1, 2, 2]
