from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mne_sparse_inverse as msi
from benchmarks.spike_scenes import TUNING_RUNS, spike_free
from benchmarks.spikes import SIDES
from scenes import run

MNI = ["mni_x_mm", "mni_y_mm", "mni_z_mm"]


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch, data_path):
    monkeypatch.chdir(tmp_path)
    Path("clinic").symlink_to(data_path / "clinic")


def localized(recording, flags="", out="out"):
    assert (
        run(f"localize {recording} --spikes --subject fsaverage {flags} --out {out}")
        == 0
    )
    return (
        pd.read_csv(f"{out}/{name}.tsv", sep="\t") for name in ("sources", "spikes")
    )


def test_sleep_eeg_from_its_file_to_the_report_and_back(capsys):
    sources, marks = localized("clinic/sleep.edf")
    assert list(marks)[:3] == ["onset", "duration", "trial_type"]
    assert sources["type"].nunique() <= 3 and sources["p_value"].isna().all()
    spike = marks[np.abs(marks["onset"] - 508.4) < 0.1].squeeze()
    x, y, z = sources.set_index("type").loc[spike["trial_type"], MNI]
    assert spike["trial_type"] == "spike 1" and x > 25 and y > -35 and z < 10
    result = msi.read_localization("out/result-type-1.h5")
    assert (
        list(result.notes) == ["implausible"] and "units" in result.notes["implausible"]
    )
    page = Path("out/report.html").read_text("utf-8")
    for words in (
        "no medical device",
        "Timeline",
        "bipolar",
        "average montage",
        "half rise",
    ):
        assert words in page and words in "".join(result.report().html)
    assert "expert to review" in " ".join(capsys.readouterr().out.split())

    edited = marks[marks["onset"] > 100].assign(trial_type="=mine")
    edited.to_csv("edited.csv", sep=";", decimal=",", index=False)
    again, kept = localized("clinic/sleep.edf", "--marks edited.csv --overwrite")
    assert list(again["type"]) == ["'=mine"] and len(kept) == len(edited)
    assert np.linalg.norm(again[MNI].to_numpy() - [x, y, z]) < 15


@pytest.mark.parametrize("number", SIDES)
def test_periodic_discharges_lie_on_their_side(number):
    sources, _ = localized(f"clinic/periodic-{number}_raw.fif")
    assert 1 <= sources["type"].nunique() <= 3
    assert np.sign(sources["mni_x_mm"][0]) == SIDES[number]
    assert "implausible" not in msi.read_localization("out/result-type-1.h5").notes


def test_marks_in_the_file_and_a_batch_with_a_recording_of_none():
    raw = mne.io.read_raw("clinic/periodic-1_raw.fif")
    raw.set_annotations(msi.find_spikes(raw)[:10]).save("marked_raw.fif")
    spike_free(TUNING_RUNS[0]).save("none_raw.fif")
    Path("jobs.csv").write_text(
        "recording,spikes,event,out\nnone_raw.fif,true,,a\n"
        "marked_raw.fif,true,spike 1,b"
    )
    assert run("batch jobs.csv --subject fsaverage --jobs 1 --out out") == 0
    sources = pd.read_csv("out/sources.tsv", sep="\t")
    assert list(sources["job"]) == ["b"] and list(sources)[-1] == "type"
    assert sources["mni_x_mm"][0] > 0
    assert pd.read_csv("out/a/spikes.tsv", sep="\t").empty
    assert "Found no spikes" in Path("out/a/report.html").read_text("utf-8")
    assert "Found no spikes" in pd.read_csv("out/jobs.tsv", sep="\t")["notes"][0]


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--each", "different analyses"),
        ("--epoch 0 1", "Drop --epoch"),
        ("--event mine", "no event 'mine'"),
        ("--marks none.tsv", "not a file"),
    ],
)
def test_mistakes_are_named(flags, message, capsys):
    assert run(f"localize clinic/periodic-1_raw.fif --spikes {flags} --out out") == 1
    assert message in capsys.readouterr().err
