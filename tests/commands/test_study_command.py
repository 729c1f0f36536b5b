import re
from pathlib import Path
from xml.etree import ElementTree

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids
from pandas.testing import assert_frame_equal

import mne_sparse_inverse as msi
from scenes import assert_finds, assert_repeats, run
from studies import PLACES, as_trials, make_study, number_of

HEAD = "--subject fsaverage --spacing 12 --tmin 0"
FILES = {"sources.tsv", "waveforms.tsv", "measures.tsv", "effects.tsv"}
FILES |= {"figure.svg", "study.h5", "report.html"}
NEAR = 0.015


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people, table = make_study(count=10)
    for name, averages in people.items():
        mne.write_evokeds(f"{name}-ave.fif", averages)
    table.to_csv("people.tsv", sep="\t", index=False)
    return " ".join(f"{name}-ave.fif" for name in people), table


def read(name, out="out"):
    return pd.read_csv(Path(out, name), sep="\t")


def test_sounds_give_both_auditory_cortices_and_the_groups_n1(data_path, tmp_path):
    root, out = data_path / "erps/sounds", tmp_path / "out"
    flags = "--contrast novel standard --between group --subject fsaverage"
    inputs = [*sorted(root.glob("*.fif")), "--participants", root / "participants.tsv"]
    assert run("study", *inputs, *flags.split(), "--out", out) == 0
    sources, effects = read("sources.tsv", out), read("effects.tsv", out)
    places = sources[["mni_x_mm", "mni_y_mm", "mni_z_mm"]].to_numpy()
    effects = effects[effects["p_value"] <= 0.05]
    at_n1 = effects[(effects["start_s"] <= 0.1) & (effects["stop_s"] >= 0.1)]
    at_n1 = at_n1[at_n1["contrast"].isna() & (at_n1["between"] == "group")]
    for side in (-1, 1):
        gaps = np.linalg.norm(places - [48 * side, -22, 10], axis=1)
        assert gaps.min() < 25 and sources["replication"][gaps.argmin()] > 0.7
        assert gaps.argmin() + 1 in at_n1["source"].to_numpy()
    # The novel sounds' P3a is a vertex positivity.
    midline = np.flatnonzero((np.abs(places[:, 0]) < 15) & (places[:, 2] > 20)) + 1
    at_p3 = effects[(effects["start_s"] <= 0.3) & (effects["stop_s"] >= 0.3)]
    assert at_p3[at_p3["between"].isna()]["source"].isin(midline).any()


def test_files_with_a_damaged_one_and_one_that_lacks_a_condition(folder, capsys):
    files, table = folder
    Path("sub-10-ave.fif").write_text("damaged")
    mne.read_evokeds("sub-00-ave.fif", "a").save("sub-11-ave.fif")
    more = table[:2].assign(participant_id=["sub-10", "sub-11"])
    pd.concat([table, more]).to_csv("people.tsv", sep="\t", index=False)
    tests = "--contrast b a --between group --between age --participants people.tsv"
    command = f"study sub-10-ave.fif {files} sub-11-ave.fif {tests} {HEAD} --out out"
    assert run(f"{command} --jobs 2") == 0
    assert {path.name for path in Path("out").iterdir()} == FILES
    errors, study = capsys.readouterr().err, msi.read_study("out/study.h5")
    for name in ("sub-10", "sub-11"):
        assert f"{name} was left out" in errors
        assert f"{name} was left out" in study.sources.notes["noise"]
    assert study.people == list(table["participant_id"])
    assert_finds(study.sources, PLACES[:2], NEAR)
    effects = read("effects.tsv").fillna({"contrast": "", "between": ""})
    names = effects[["contrast", "between"]].drop_duplicates().to_numpy().tolist()
    assert names == [
        ["b minus a", ""],
        *(["", "group"], ["b minus a", "group"], ["", "age"], ["b minus a", "age"]),
    ]
    ours = effects.query("contrast != '' and between == 'group'").iloc[:, 2:-1]
    theirs = study.compare(("b", "a"), between="group")
    assert_frame_equal(ours.reset_index(drop=True), theirs, rtol=1e-5)
    assert_frame_equal(
        read("measures.tsv"), study.measures(), check_dtype=False, rtol=1e-5
    )
    assert run(command) == 1 and "--overwrite" in capsys.readouterr().err


def test_printed_command_repeats_the_study(folder):
    Path("people.tsv").rename("Anna's <people>.tsv")
    flags = f"{folder[0]} --contrast b a --between group {HEAD} --tmin -5e-05 --out out"
    assert run("study", *flags.split(), "--participants", "Anna's <people>.tsv") == 0
    tables = [name for name in FILES if name.endswith(".tsv")]
    assert_repeats(Path("out"), Path("again"), tables)


def test_manifest_on_a_cluster_keeps_text_as_text(folder):
    from distributed import LocalCluster

    table, evil = folder[1], "=<script>alert(1)</script>$\\x$"
    table = table.replace({"young": evil}).rename(columns={"site": "=é"})
    table.to_csv("people.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    rows = [f"{name}-ave.fif,{c}" for name in table["participant_id"] for c in "ab"]
    Path("jobs.csv").write_text("\n".join(["recording,condition", *rows]))
    flags = f"--participants people.csv --between Group {HEAD} --out out"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert (
            run(f"study jobs.csv {flags} --scheduler {cluster.scheduler_address}") == 0
        )
    measures, page = read("measures.tsv"), Path("out/report.html").read_text("utf-8")
    assert set(measures["group"]) == {f"'{evil}", "old"} and "'=é" in measures
    assert set(measures["age"]) == set(table["age"].round(1))
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page
    assert ElementTree.parse("out/figure.svg").getroot().tag.endswith("svg")
    titles = re.findall(
        r"Sources and waveforms|Effects<|Results \(a|modelled maps", page
    )
    assert titles[0] == "Sources and waveforms" and len(set(titles)) == 4


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of writing the dataset
def test_continuous_runs_in_a_bids_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people, table = make_study(count=10)
    for k, (name, averages) in enumerate(people.items()):
        for number in range(1, 2 + (k == 3)):
            epochs = as_trials(averages, 10 * k + number)
            raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
            onsets = (len(epochs.times) * np.arange(len(epochs))) / 250 - epochs.tmin
            raw.set_annotations(mne.Annotations(onsets, 0, ["a", "b"] * 12))
            corners = np.array([[0, 0.09, 0], [-0.08, 0, 0], [0.08, 0, 0]])
            places = raw.get_montage().get_positions()["ch_pos"]
            raw.set_montage(
                mne.channels.make_dig_montage(places, *corners, coord_frame="head")
            )
            path = BIDSPath(name[4:], task="t", run=number, datatype="eeg", root="bids")
            write_raw_bids(
                raw, path, format="BrainVision", allow_preload=True, overwrite=True
            )
    table.to_csv("bids/participants.tsv", sep="\t", index=False)
    flags = f"--contrast b a --between group --epoch -0.16 0.116 {HEAD} --jobs 1"
    assert run(f"study bids {flags} --out out") == 0
    study = msi.read_study("out/study.h5")
    assert [m.residual.nave for m in study.sources.members][2:4] == [24, 48]
    effects = read("effects.tsv").dropna(subset=["contrast", "between"])
    assert number_of(study, 1) in effects.query("p_value <= 0.05")["source"].to_numpy()


@pytest.mark.parametrize(
    "flags, edit, match",
    [
        ("--between group", lambda t: t.drop(index=4), "no row for sub-04"),
        ("--between site", lambda t: t.assign(site="x"), "'site' is constant"),
        ("--between group", lambda t: t.assign(group=[*"aaaaabbbbc"]), "sub-09 in 'c'"),
        (
            "--between age --covariates days",
            lambda t: t.assign(days=365 * t["age"]),
            "'age' is collinear",
        ),
        ("--between sex", lambda t: t, "no column 'sex'"),
        ("--covariates age", lambda t: t, "Give a contrast"),
        ("--set n_source=2", lambda t: t, "Did you mean 'n_sources'"),
        ("sub-00-ave.fif", lambda t: t, "given twice"),
    ],
)
def test_mistakes_stop_the_command_before_any_work(folder, capsys, flags, edit, match):
    edit(folder[1]).to_csv("people.tsv", sep="\t", index=False)
    assert (
        run(f"study {folder[0]} {flags} --participants people.tsv {HEAD} --out out")
        == 1
    )
    assert match in capsys.readouterr().err and not Path("out").exists()


def test_misspelt_condition_is_named(folder, capsys):
    assert run(f"study {folder[0]} --contrast a c {HEAD} --jobs 1 --out out") == 1
    assert "no condition 'c'. It has 'a', 'b'" in capsys.readouterr().err
    assert not [*Path("out").iterdir()]
