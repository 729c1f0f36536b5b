import re

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from scenes import PLACES, assert_finds, grid_forward, make_case, run

FILES = "a-ave.fif --fwd a-fwd.fif --cov a-cov.fif --out out"


@pytest.fixture(autouse=True)
def _inside(study, monkeypatch):
    monkeypatch.chdir(study)


def test_localize_prints_and_writes_everything(study, capsys, log):
    assert run(f"localize {FILES} --condition BOTH --tmin 0") == 0
    assert "amplitude_nAm" in capsys.readouterr().out and "no baseline" in log.text
    table = pd.read_csv("out/sources.tsv", sep="\t")
    assert list(table)[:5] == ["x_mm", "y_mm", "z_mm", "peak_s", "amplitude_nAm"]
    assert_allclose(table.iloc[:, :3], PLACES * 1e3, atol=3)
    stc = mne.read_source_estimate("out/sources-vl.stc")
    assert_allclose(stc.data, msi.read_localization("out/result.h5").stc.data, 1e-6)
    assert len(list((study / "out").iterdir())) == 4


@pytest.mark.usefixtures("undrawn")
def test_outputs_are_replaced_only_when_told(study):
    command = f"localize {FILES} --condition 0 --method rap_music --set n_sources=1"
    assert run(command) == 0
    before = (study / "out/result.h5").read_bytes()
    (study / "out/notes.txt").write_text("mine")
    assert run(command) == run(f"{command} n_sources=0 --overwrite") == 1
    assert (study / "out/result.h5").read_bytes() == before
    assert (
        run(f"{command} pick_ori=vector picks=mag,grad noise_window=-0.1,0 --overwrite")
        == 0
    )
    assert {p.name for p in (study / "out").glob("[ns]*")} == {
        "notes.txt",
        "sources.tsv",
        "sources-stc.h5",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("b-ave.fif --out out", "b-ave.fif does not exist"),
        ("a-cov.fif --out out", "Cannot read a-cov.fif as a recording"),
        ("a-ave.fif", "required: --out"),
        (FILES, "several conditions.*'both'"),
        (f"{FILES} --condition left", "no single condition 'left'"),
        (f"{FILES} --condition both --fwd a-cov.fif", "as a forward solution"),
        (f"{FILES} --condition both --tmin 40", "in seconds"),
        (f"{FILES} --condition both --spacing 5", "Drop one"),
        (f"{FILES} --condition both --montage cap", "neither a file nor"),
        (f"{FILES} --method lasso", "invalid choice"),
        (f"{FILES} --set n_sources", "OPTION=VALUE"),
        (f"{FILES} --set reg=2", "'auto' has no option"),
        (f"{FILES} --method saffire --set max_iter=many", "whole number"),
        (f"{FILES} --out a-cov.fif", "is a file"),
    ],
)
def test_mistake_is_one_line(study, capsys, arguments, message):
    assert run(f"localize {arguments}") != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert not (study / "out").exists()


@pytest.mark.usefixtures("undrawn")
def test_epochs_and_raw_files_work():
    evoked = make_case().evoked
    mne.EpochsArray(np.tile(evoked.data, (400, 1, 1)), evoked.info, tmin=-0.16).save(
        "a-epo.fif"
    )
    mne.io.RawArray(evoked.data, evoked.info).save("a_raw.fif")
    assert run("localize a-epo.fif --fwd a-fwd.fif --out epochs") == 0
    assert (
        run("localize a_raw.fif --fwd a-fwd.fif --out raw --set noise_window=0,0.15")
        == 0
    )
    for folder in ("epochs", "raw"):
        assert_allclose(
            msi.read_localization(f"{folder}/result.h5").positions, PLACES, atol=0.004
        )


def test_montage_places_the_electrodes():
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    info = mne.create_info(names, 250.0, "eeg")
    forward = msi.make_forward(info.copy().set_montage("biosemi32"), spacing=15)
    case = make_case(forward, info, positions=PLACES[:1])
    case.evoked.save("eeg-ave.fif")
    assert run("localize eeg-ave.fif --out out --spacing 15") == 1
    assert run("localize eeg-ave.fif --out out --spacing 15 --montage BioSemi32") == 0
    assert_allclose(
        msi.read_localization("out/result.h5").positions, case.positions, atol=0.006
    )


def test_demo_finds_its_sources(study, capsys):
    assert run("demo --out demo") == 0
    error = re.search(
        r"Found 3 of 3 sources; OSPA error ([\d.]+)", capsys.readouterr().out
    )
    assert "widespread" not in msi.read_localization("demo/result.h5").notes
    assert float(error[1]) < 3 and (study / "demo/report.html").exists()


def test_version(capsys):
    assert run("--version") == 0
    assert capsys.readouterr().out.split() == ["mne-sparse-inverse", msi.__version__]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("median_nerve", ["--tmin", 0.021, "--tmax", 0.026], (-28, 19, 91)),
        (
            "finger",
            ["--condition", "right finger", "--tmin", 0.04, "--tmax", 0.05],
            (-58, 9, 97),
        ),
    ],
)
@pytest.mark.parametrize("chosen", ["auto", "saffire"])
def test_real_recording_needs_no_other_file(data_path, name, options, expected, chosen):
    recording = data_path / name / f"{name}-ave.fif"
    assert run("localize", recording, "--out", "out", "--method", chosen, *options) == 0
    first = pd.read_csv("out/sources.tsv", sep="\t").iloc[0, :3]
    assert np.linalg.norm(first - np.array(expected)) < 15


def on_the_template(recording, tmin, tmax):
    options = ["--subject", "fsaverage", "--tmin", tmin, "--tmax", tmax]
    assert run("localize", recording, "--out", "out", *options) == 0
    return pd.read_csv("out/sources.tsv", sep="\t")


def test_spikes_lie_in_the_left_anterior_temporal_lobe(data_path):
    first = on_the_template(data_path / "spikes/spikes-epo.fif", -0.04, 0.02).iloc[0]
    assert first["mni_x_mm"] < -20 and first["mni_y_mm"] > -35 and first["mni_z_mm"] < 5
    assert first["peak_gof"] > 80


def test_pictures_without_a_baseline(data_path):
    """Four channels hold pulses that are locked to the pictures."""
    table = on_the_template(data_path / "visual/visual-epo.fif", 0.08, 0.2)
    notes = msi.read_localization("out/result.h5").notes
    assert 1 <= len(table) <= 4 and "C1, C2, PO7, PO8" in notes["sensors"]
    assert table["mni_y_mm"][:2].min() < -45


@pytest.mark.filterwarnings("ignore:converting .nave.")
def test_n400_differences_are_not_taken_for_focal_sources(data_path, capsys):
    for k, path in enumerate(sorted((data_path / "n400").glob("*-ave.fif"))):
        pair = mne.read_evokeds(path, ["Violation", "Control"])
        mne.combine_evoked(pair, [1, -1]).save(f"{k}-ave.fif")
        if not k:
            msi.make_forward(pair[0].info, subject="fsaverage").save("n400-fwd.fif")
        window = "--tmin 0.3 --tmax 0.6"
        assert run(f"localize {k}-ave.fif --fwd n400-fwd.fif --out {k} {window}") == 0
        assert len(pd.read_csv(f"{k}/sources.tsv", sep="\t")) <= 2
        printed = capsys.readouterr().out
        assert re.search(r"Note \((empty|widespread|unexplained)\)", printed)
    assert k == 12


def test_freesurfer_subject_names_the_sources(data_path):
    folder = data_path / "auditory"
    files = [
        folder / "auditory-ave.fif",
        "--cov",
        folder / "auditory-cov.fif",
        "--out",
        "out",
    ]
    anatomy = [
        "--subject",
        "sample",
        "--subjects-dir",
        data_path / "subjects",
        "--spacing",
        10,
    ]
    anatomy += ["--trans", folder / "auditory-trans.fif"]
    assert (
        run(
            "localize",
            *files,
            *anatomy,
            "--condition",
            1,
            "--tmin",
            0.07,
            "--tmax",
            0.11,
        )
        == 0
    )
    assert (
        pd.read_csv("out/sources.tsv", sep="\t")["region"][0] == "Left-Cerebral-Cortex"
    )


def test_channel_name_beyond_ascii_survives_the_saved_forward(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    evoked = make_case(grid_forward("eeg")).evoked
    evoked.rename_channels({"Fp3": "Tempe_é"})
    raw = mne.io.RawArray(np.tile(evoked.data, 3), evoked.info)
    raw.set_annotations(mne.Annotations([0.44], 0, "go"))
    raw.export("a.vhdr", verbose="error")
    places = evoked.get_montage().get_positions()["ch_pos"]
    places |= {"Nasion": (0, 0.09, 0), "LPA": (-0.08, 0, 0), "RPA": (0.08, 0, 0)}
    rows = [f"{name}\t{x}\t{y}\t{z}" for name, (x, y, z) in places.items()]
    (tmp_path / "a.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]), "utf-8")
    flags = "--event go --epoch -0.16 0.11 --tmin 0 --montage a.tsv"
    assert run(f"localize a.vhdr {flags} --spacing 15 --out built") == 0
    assert run(f"localize a.vhdr {flags} --fwd built/sources-fwd.fif --out given") == 0
    built, given = (msi.read_localization(f"{n}/result.h5") for n in ("built", "given"))
    assert "Tempe_é" in built.residual.ch_names
    assert given.residual.ch_names == built.residual.ch_names
    assert_finds(given, built.positions, 1e-4)
