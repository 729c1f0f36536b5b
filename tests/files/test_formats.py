import struct
from pathlib import Path

import mne
import numpy as np
import pybv
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from mne_sparse_inverse.files.formats import read_any
from mne_sparse_inverse.files.segments import ctf_segments
from scenes import run


def write_brainvision(evoked, count=1):
    n_times, zero = len(evoked.times), evoked.time_as_index(0, True)[0]
    noise = np.random.default_rng(0).normal(0, 1e-8, (73, count * n_times))
    pybv.write_brainvision(
        data=np.tile(evoked.data, count) + noise * (count > 1),
        sfreq=evoked.info["sfreq"],
        ch_names=evoked.ch_names,
        fname_base="a",
        folder_out=".",
    )
    with Path("a.vmrk").open("a") as file:
        for k in range(count):
            print(f"Mk{k + 2}=Time 0,,{k * n_times + zero + 1},1,0", file=file)


def as_epochs(evoked, count):
    noise = np.random.default_rng(0).normal(0, 1e-8, (count, *evoked.data.shape))
    data = evoked.data + noise - noise.mean(axis=0)
    return mne.EpochsArray(data, evoked.info, tmin=evoked.tmin)


@pytest.mark.parametrize("name", ["a.vhdr", "a.eeg"])
def test_brainvision_average_keeps_its_time_zero(nerve, cap, check, name):
    write_brainvision(nerve)
    check(name, *cap)


def test_brainvision_segments_are_epochs(nerve):
    write_brainvision(nerve, 3)
    epochs = read_any(Path("a.vhdr"))
    assert len(epochs) == 3
    assert_allclose(epochs.times, nerve.times, atol=1e-4)


@pytest.mark.parametrize("count", [1, 10])
def test_eeglab_average_and_epochs(nerve, check, count):
    as_epochs(nerve, count).export("a.set")
    check("a.set")


@pytest.mark.parametrize("kind", ["avg", "one trial", "trials", "keeptrials"])
@pytest.mark.parametrize("has_positions", [True, False])
def test_fieldtrip_in_microvolts(nerve, positions, cap, check, kind, has_positions):
    def cell(items):
        array = np.empty(len(items), object)
        array[:] = list(items)
        return array

    structure = {"label": cell(nerve.ch_names)}
    if has_positions:
        places = np.array([(y, -x, z) for x, y, z in positions.values()]) * 1e3
        structure["elec"] = {**structure, "chanpos": places, "unit": "mm"}
    if kind == "avg":
        structure |= {"avg": nerve.data * 1e6, "time": nerve.times}
    elif kind == "keeptrials":
        structure |= {
            "trial": as_epochs(nerve, 3).get_data() * 1e6,
            "time": nerve.times,
        }
        structure |= {"dimord": "rpt_chan_time", "trialinfo": np.ones((3, 1))}
    else:
        trials = as_epochs(nerve, 3 if kind == "trials" else 1).get_data() * 1e6
        structure |= {"trial": cell(trials), "time": cell([nerve.times] * len(trials))}
        structure["fsample"] = nerve.info["sfreq"]
    savemat("a.mat", {"timelock": structure})
    check("a.mat", *cap * (not has_positions))


@pytest.mark.parametrize("name, n_bins", [("a.erp", 1), ("a.ERP", 2), ("a.mat", 2)])
@pytest.mark.parametrize("has_positions", [True, False])
def test_erplab(nerve, positions, cap, check, name, n_bins, has_positions):
    channels = [
        (label, *((1e3 * y, -1e3 * x, 1e3 * z) if has_positions else [np.zeros(0)] * 3))
        for label, (x, y, z) in positions.items()
    ]
    erp = {
        "bindata": 1e6 * np.dstack([nerve.data, 0 * nerve.data][:n_bins]).squeeze(),
        "bindescr": np.array(["left nerve", "none"][:n_bins], object),
        "chanlocs": np.array(channels, [(key, object) for key in ("labels", *"XYZ")]),
        "ntrials": {"accepted": [nerve.nave, 0][:n_bins]},
        "srate": nerve.info["sfreq"],
        "times": 1e3 * nerve.times,
    }
    savemat(name, {"ERP": erp}, appendmat=False)
    check(name, "--condition", "left nerve", *cap * (not has_positions))


def test_besa(nerve, cap, check):
    step = 1e3 / nerve.info["sfreq"]
    header = f"Npts= {len(nerve.times)} TSB= {nerve.tmin * 1e3} DI= {step} SB= 1"
    header += f" SC= 1 Nchan= 73\n{' '.join(nerve.ch_names)}"
    np.savetxt("a.avr", nerve.data * 1e6, header=header, comments="")
    check("a.avr", *cap)


def test_egi_average_keeps_its_time_zero():
    info = mne.create_info([*(f"E{k}" for k in range(1, 33)), "VREF"], 250, "eeg")
    info["device_info"] = {"type": "HydroCel GSN 32 1.0"}
    data = np.random.default_rng(0).normal(0, 1e-6, (33, 100))
    mne.export.export_evokeds_mff("a.mff", [mne.EvokedArray(data, info, -0.1, "go")])
    (average,) = read_any(Path("a.mff"))
    assert average.tmin == pytest.approx(-0.1)
    assert_allclose(average.data, data, rtol=1e-4)


@pytest.mark.parametrize(("nave", "n_trials"), [(0, 3), (60, 1)])
def test_ctf_trials_keep_their_time_zero(nave, n_trials):
    header = bytearray(1400)
    struct.pack_into(">h", header, 776, nave)
    struct.pack_into(">ih2xddh2xi", header, 1288, 50, 1, 100.0, 1.5, 3, 10)
    Path("a.res4").write_bytes(header)
    raw = mne.io.RawArray(np.arange(150.0)[None], mne.create_info(1, 100, "mag"))
    found = ctf_segments(lambda **_: raw, Path())
    assert len(found) == n_trials and found[0].tmin == pytest.approx(-0.1)
    assert found[-1].get_data().max() == 50 * n_trials - 1


@pytest.mark.filterwarnings("ignore:This filename")
@pytest.mark.parametrize("kind", ["average", "epochs"])
def test_fif_in_capitals(nerve, check, kind):
    (nerve if kind == "average" else as_epochs(nerve, 3)).save("a.fif")
    Path("a.fif").rename("A.FIF")
    check("A.FIF")


@pytest.mark.parametrize("name", ["a_raw.fif", "a-ave.fif"])
def test_active_shielding_is_named(capsys, name):
    info = mne.channels.read_meg_canonical_info("neuromag")
    with info._unlock():
        info["maxshield"] = True
    kind = mne.EvokedArray if "ave" in name else mne.io.RawArray
    kind(np.zeros((306, 50)), info).save(name)
    assert run(f"localize {name} --out out") == 1
    error = capsys.readouterr().err
    assert "active shielding" in error and "Cannot read" not in error


@pytest.mark.parametrize(
    ("name", "start", "reader"),
    [
        ("a.cnt", b"RIFF", "read_raw_ant"),
        ("a.cnt", b"Version 3.0", "read_raw_cnt"),
        ("a.raw", b"", "read_raw_egi"),
        ("run/c,rfDC", b"", "read_raw_bti"),
    ],
)
def test_formats_that_mne_cannot_write_reach_their_reader(
    monkeypatch, name, start, reader
):
    Path("run").mkdir()
    Path("run/config").touch()
    Path(name).write_bytes(start)
    monkeypatch.setattr(mne.io, reader, lambda path, *_, **__: str(path))
    assert read_any(Path(name)) == read_any(Path(name.split("/")[0])) == name


def test_minutes_of_meg_are_refused_before_any_work(capsys):
    info = mne.channels.read_meg_canonical_info("neuromag")
    n_times = int(2**23 / 300)
    mne.io.RawArray(np.zeros((306, n_times)), info).save("a_raw.fif", fmt="short")
    assert run("localize a_raw.fif --out out --set noise_window=0,1") == 1
    assert "--tmax" in capsys.readouterr().err
