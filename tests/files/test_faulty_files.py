"""Files as vendors and accidents leave them."""

import warnings
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

import mne_sparse_inverse as msi
from mne_sparse_inverse.files.bids import check_sidecars
from mne_sparse_inverse.files.formats import main_file, read_any
from mne_sparse_inverse.files.kit import kit_markers
from mne_sparse_inverse.files.montages import place_electrodes
from mne_sparse_inverse.files.opening import read_file, read_ica
from mne_sparse_inverse.heads.standard import standard_positions
from mne_sparse_inverse.jobs.messages import doing
from scenes import (
    CENTRE,
    PLACES,
    assert_finds,
    grid_forward,
    make_case,
    make_info,
    run,
    trial_case,
)


def opened(path):
    return read_file(path, "a recording", read_any)


def eeglab_file(**fields):
    epochs = trial_case(n_trials=4).evoked
    with warnings.catch_warnings(action="ignore"):
        epochs.export("a.set")
    header = {k: v for k, v in loadmat("a.set").items() if not k.startswith("__")}
    savemat("a.set", header | fields)
    return Path("a.set")


def test_eeglab_epoch_is_named_by_its_event_at_time_zero():
    names = [
        "standard",
        "target",
        "target",
        "standard",
        "standard",
        "standard",
        "target",
        "target",
    ]
    marks = [
        (name, 41.0 + 70 * (k // 2) + 20 * (k % 2), k // 2 + 1.0)
        for k, name in enumerate(names)
    ]
    epochs = opened(
        eeglab_file(
            event=np.array(marks, [(key, "O") for key in ("type", "latency", "epoch")])
        )
    )
    assert set(epochs.event_id) == {"standard", "target"}
    assert list(epochs["target"].selection) == [1, 3]


def test_eeglab_ica_is_read_in_microvolts():
    field = make_case(grid_forward("eeg"), noise=0).evoked.data[:, [48, 60]] * 1e6
    matrices = {
        "icawinv": field,
        "icaweights": np.linalg.pinv(field),
        "icasphere": np.eye(40),
    }
    path = eeglab_file(
        **matrices, icachansind=np.arange(1.0, 41), reject={"gcompreject": [0.0, 1]}
    )
    ica = read_ica(path)
    ica.info = make_info("eeg")
    (result,) = msi.localize_ica(ica, grid_forward("eeg"), components=0)
    assert ica.exclude == [1]
    assert result.to_data_frame()["amplitude_nAm"][0] == pytest.approx(20, rel=0.1)


def test_truncated_edf_warns_and_one_without_channels_says_so(capsys):
    edfio.Edf([edfio.EdfSignal(np.sin(np.arange(2000.0)), 100, label="Cz")]).write(
        "a.edf"
    )
    Path("a.edf").write_bytes(Path("a.edf").read_bytes()[:2500])
    with pytest.warns(RuntimeWarning, match="does not match the file size"):
        read_file(Path("a.edf"), "a recording", read_any)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(1, None, "go")]).write("b.edf")
    assert run("localize b.edf --out out") == 1
    assert "It has no channels" in capsys.readouterr().err


def test_neuroscan_file_is_tried_at_each_width(monkeypatch):
    def reader(path, data_format):
        if data_format != "int16":
            raise RuntimeError(
                'Could not infer it:\nTraceback (most recent call last):\n File "x"'
            )
        return data_format

    Path("a.cnt").write_bytes(b"Version 3.0")
    monkeypatch.setattr(mne.io, "read_raw_cnt", reader)
    assert read_any(Path("a.cnt")) == "int16"
    with pytest.raises(ValueError, match=r"\(Could not infer it:\)"):
        read_file(Path("a.cnt"), "a recording", lambda path: reader(path, "auto"))


def test_egi_average_without_its_history_is_an_average():
    info = mne.create_info([*(f"E{k}" for k in range(1, 33)), "VREF"], 250, "eeg")
    info["device_info"] = {"type": "HydroCel GSN 32 1.0"}
    data = np.random.default_rng(0).normal(0, 1e-6, (33, 100))
    mne.export.export_evokeds_mff(
        "a.mff", [mne.EvokedArray(data, info, -0.1, n) for n in ("go", "stop")]
    )
    Path("a.mff/history.xml").unlink(missing_ok=True)
    averages = read_file(Path("a.mff"), "a recording", read_any)
    assert [(a.comment, len(a.times), round(a.tmin, 6)) for a in averages] == [
        (n, 100, -0.1) for n in ("go", "stop")
    ]


@pytest.mark.parametrize(
    "header", ["Onset\tduration", "onset,duration", '"onset"\t"duration"']
)
def test_faulty_events_table_is_named(header):
    folder = Path("bids/sub-01/eeg")
    folder.mkdir(parents=True)
    (folder / "sub-01_task-a_events.tsv").write_text(f"{header}\n1\t0")
    with pytest.raises(ValueError, match="events.tsv needs the columns onset"):
        check_sidecars(folder / "sub-01_task-a_eeg.edf")


def test_files_beside_a_recording_are_found():
    names = [
        "a.lay",
        "a.dat",
        "s1.sqd",
        "s1_pre.mrk",
        "s1_post.mrk",
        "s2.mrk",
        "s1.elp",
        "s1.hsp",
    ]
    for name in names:
        Path(name).touch()
    assert main_file(Path("a.dat")) == Path("a.lay")
    found = kit_markers(Path("s1.sqd"))
    assert found == {
        "mrk": [Path("s1_post.mrk"), Path("s1_pre.mrk")],
        "elp": Path("s1.elp"),
        "hsp": Path("s1.hsp"),
    }


def test_kit_without_markers_is_refused():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.Info(
        {
            **info,
            "kit_system_id": 34,
            "dig": None,
            "dev_head_t": mne.Transform("meg", "head"),
        }
    )
    with pytest.raises(ValueError, match=r"KIT.*markers.*\.mrk"):
        msi.make_forward(info)


def test_biosemi_s_connectors_follow_the_cap_s_order(log):
    info = mne.create_info(
        [f"{bank}{k}" for bank in "AB" for k in range(1, 33)], 256, "eeg"
    )
    place_electrodes(info, "biosemi64", False)
    assert_allclose(
        info["chs"][47]["loc"][:3], standard_positions("biosemi64")["Cz"], atol=1e-6
    )
    assert "in the order of biosemi64" in log.text
    with pytest.warns(RuntimeWarning, match="half of the cap is missing"):
        place_electrodes(info, "biosemi128", False)


def with_face(info):
    """Add head points that lie on a flat face."""
    face = [
        (x, 0.085 + 0.1 * z, z)
        for x in np.linspace(-0.03, 0.03, 5)
        for z in (0.01, 0.03, 0.05)
    ]
    extra = mne.channels.make_dig_montage(hsp=np.array(face), coord_frame="head").dig
    return mne.Info({**info, "dig": [*(info["dig"] or []), *extra]})


def test_head_points_on_the_face_alone_do_not_move_the_sphere():
    forward = msi.make_forward(with_face(make_info("all")), spacing=20)
    assert np.linalg.norm(forward["source_rr"].mean(axis=0) - CENTRE) < 0.006
    info = make_info("meg")
    info["dig"].clear()
    with pytest.warns(RuntimeWarning, match="face alone"):
        forward = msi.make_forward(with_face(info), spacing=15)
    assert "cover too little" in make_case().but(forward=forward).solve().notes["head"]


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_channels_without_a_position_are_left_out_and_named(kind):
    info = make_info(kind)
    for channel in info["chs"][:6]:
        channel["loc"][:] = np.nan
    next(p for p in info["dig"] if p["kind"] == FIFF.FIFFV_POINT_EEG)["r"][:] = np.nan
    with pytest.warns(RuntimeWarning, match=f"no position.*{info.ch_names[5]}"):
        forward = msi.make_forward(info, spacing=20)
    assert (
        forward.ch_names == info.ch_names[6:]
        and np.isfinite(forward["sol"]["data"]).all()
    )


@pytest.mark.usefixtures("undrawn")
def test_few_electrodes_need_no_head_model_beside_meg():
    evoked = make_case(grid_forward("all")).evoked
    evoked.drop_channels(evoked.ch_names[-32:])
    del evoked.info["dig"][8:]
    evoked.save("a-ave.fif")
    assert (
        run("localize a-ave.fif --set picks=meg --spacing 15 --tmin 0 --out out") == 0
    )
    assert_finds(msi.read_localization("out/result.h5"), PLACES)


def test_library_s_failure_names_the_step_and_the_file():
    with (
        pytest.raises(RuntimeError, match="While reading for a.edf.*LinAlgError"),
        doing("reading", "a.edf"),
    ):
        np.linalg.inv(np.zeros((2, 2)))
    with pytest.raises(TypeError, match="^info must be"), doing("reading", "a.edf"):
        msi.make_forward(None)
