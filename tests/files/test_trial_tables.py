"""Trials' times, their rows in a table, and the queries and commands that use them."""

import json
import shlex
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.files.bids import find_recordings
from mne_sparse_inverse.files.reading import open_recording
from mne_sparse_inverse.files.runs import with_onsets
from mne_sparse_inverse.inputs.effects import read_effect
from scenes import (
    PEAKS,
    SFREQ,
    TIMES,
    assert_finds,
    assert_repeats,
    assert_same,
    run,
    trial_case,
)

RT = np.round(np.random.default_rng(0).uniform(0.3, 1.4, 40), 3)
SIDES = np.resize(["None", "left"], 40)
ONSETS = (np.arange(40) * len(TIMES) + 40) / SFREQ
EPOCH = ("--epoch", TIMES[0], TIMES[-1])


@pytest.fixture
def case():
    """Forty trials, as a file of epochs and as a continuous one."""
    case = trial_case()
    epochs = case.evoked.apply_baseline()
    epochs.metadata = pd.DataFrame({"rt": RT, "side": SIDES, "correct": RT < 1})
    epochs.save("a-epo.fif")
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    raw.set_annotations(mne.Annotations(ONSETS, 0, "go")).save("a_raw.fif")
    mne.write_forward_solution("a-fwd.fif", case.forward)
    return case


@pytest.fixture
def solve(case, localized):
    return lambda *words: localized(*words, "--fwd", "a-fwd.fif", window=("--tmin", 0))


def in_bids(raw, rows=None):
    path = mne_bids.BIDSPath("01", task="a", datatype="eeg", root="bids")
    options = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    path = mne_bids.write_raw_bids(raw.load_data(), path, **options)
    if rows is not None:
        rows.to_csv(path.find_matching_sidecar("events", ".tsv"), sep="\t", index=False)
    return path


@pytest.mark.parametrize(
    "spell, missing",
    [
        (str, "NA"),
        (lambda rt: str(rt).replace(".", ","), "None"),
        (lambda rt: f"{1e3 * rt:,.0f}", "."),
    ],
)
def test_numbers_stored_as_text_are_numbers(case, spell, missing):
    epochs = case.evoked
    epochs.metadata = epochs.metadata.assign(text=[missing, *map(spell, RT[1:])])
    slope = read_effect(epochs, "text", ()).values
    covariate = read_effect(epochs, "rt", ["text"]).covariates["text"]
    for values in (slope, covariate.ravel()):
        assert_allclose(values / values[1] * RT[1], [np.nan, *RT[1:]])


def test_a_word_among_measurements_is_named(case):
    case.evoked.metadata = pd.DataFrame({"k": range(40), "rt": ["late", *RT[1:]]})
    with pytest.raises(ValueError, match="'rt' holds numbers, and also 'late'"):
        read_effect(case.evoked, "k", ["rt"])


def test_each_trial_gets_its_own_row_of_the_events_table(case):
    common = {"onset": ONSETS, "duration": 0}
    others = {
        "trial_type": "cue",
        "rt": 9,
        "side": "right",
        "block": np.arange(40) // 9,
    }
    commas = ["NA", *(str(rt).replace(".", ",") for rt in RT[1:])]
    own = {"trial_type": "go", "rt": commas, "side": SIDES, "block": "n/a"}
    rows = pd.concat([pd.DataFrame(common | others), pd.DataFrame(common | own)])
    path = in_bids(
        mne.io.read_raw("a_raw.fif"), rows.sort_values("onset", kind="stable")
    )
    file = open_recording(path.fpath)
    table = file.select(None, ["go"], EPOCH[1:]).metadata
    assert_allclose(table["rt"], [np.nan, *RT[1:]])
    assert list(table["side"]) == list(SIDES)
    assert list(table["block"]) == list(others["block"])
    assert len(file.select("side == 'None' and rt > 0", ["go"], EPOCH[1:])) == 19


@pytest.mark.parametrize("marks", ["Time 0", "EpochLength"])
def test_epoched_brainvision_in_bids_keeps_time_zero_and_its_sidecars(case, marks):
    raw = mne.io.read_raw("a_raw.fif")
    raw.info["bads"] = ["Fp3"]
    rows = pd.DataFrame({"onset": ONSETS, "duration": 0, "trial_type": "go", "rt": RT})
    path = in_bids(raw, rows)
    sidecar = path.find_matching_sidecar("eeg", ".json")
    about = json.loads(sidecar.read_text()) | {"RecordingType": "epoched"}
    sidecar.write_text(json.dumps(about))
    with pytest.raises(ValueError, match="Give their EpochLength"):
        open_recording(path.fpath)
    if marks == "EpochLength":
        sidecar.write_text(json.dumps(about | {marks: len(TIMES) / SFREQ}))
    with path.fpath.with_suffix(".vmrk").open("a") as file:
        for k, onset in enumerate(ONSETS if marks == "Time 0" else (), 100):
            print(f"Mk{k}=Time 0,,{round(onset * SFREQ) + 1},1,0", file=file)
    epochs = open_recording(path.fpath).select("go", [], None)
    assert_allclose(epochs.times, TIMES, atol=1e-9)
    assert_allclose(epochs.get_data(), case.evoked.get_data(), atol=1e-10)
    assert epochs.info["bads"] == ["Fp3"] and list(epochs.metadata["rt"]) == list(RT)


@pytest.mark.parametrize("query", ["rt > 0.6", "side == 'None'", "correct"])
def test_condition_takes_a_query_as_python_does(case, solve, query):
    expected = case.but(evoked=case.evoked[query]).solve()
    assert_finds(solve("a-epo.fif", "--condition", query), expected.positions, 1e-5)


@pytest.mark.parametrize(
    "words, cause",
    [
        (["--condition", "speed > 1"], "speed.*columns are rt, side, correct"),
        (["--condition", "rt > 9"], "picks no trial"),
        (["--condition", "rt > 0.5", "--minus", "rt < 1"], "analysed too"),
        (["--delay", "nan"], "number of seconds"),
    ],
)
def test_mistakes_in_a_query_are_named(solve, words, cause):
    with pytest.raises(ValueError, match=cause):
        solve("a-epo.fif", *words)


@pytest.mark.parametrize("name", ["a-epo.fif", "a-ave.fif", "a_raw.fif"])
def test_delay_moves_time_zero_to_the_stimulus(case, solve, name):
    case.evoked.average().save("a-ave.fif")
    cut = ("--event", "go", "--epoch", -0.16, 0.09) * (name == "a_raw.fif")
    table = solve(name, "--delay", 0.012, *cut).to_data_frame()
    assert_allclose(sorted(table["peak_s"]), np.subtract(PEAKS, 0.012), atol=0.0045)


@pytest.mark.parametrize("thin", [lambda e: e.decimate(2), lambda e: e.resample(100)])
@pytest.mark.filterwarnings("ignore:The measurement information indicates")
def test_onsets_of_resampled_epochs_are_in_seconds(case, thin):
    epochs = mne.Epochs(mne.io.read_raw("a_raw.fif"), tmin=-0.1, tmax=0.1, preload=True)
    thin(epochs).save("b-epo.fif")
    assert_allclose(
        with_onsets(mne.read_epochs("b-epo.fif"), None).metadata["onset_s"], ONSETS
    )


@pytest.mark.parametrize("kind", ["epo", "ave"])
@pytest.mark.parametrize("minus", ["", "--minus b", "--minus b --each"])
@pytest.mark.usefixtures("undrawn")
def test_runs_cropped_inside_their_baseline_are_pooled_and_subtracted(
    case, kind, minus
):
    epochs = case.evoked.crop(-0.1)
    epochs.events[1::2, 2], epochs.event_id = 2, {"a": 1, "b": 2}
    epochs.get_data(copy=False)[1::2] *= -1
    for name, part in (("b", epochs[:20]), ("c", epochs[20:])):
        part.save(f"{name}-epo.fif")
        mne.write_evokeds(f"{name}-ave.fif", part.average(by_event_type=True))
    minus = minus.removesuffix(" --each") if kind == "ave" else minus
    flags = f"--fwd a-fwd.fif --tmin 0 --condition a {minus} --out out"
    assert run(f"localize b-{kind}.fif c-{kind}.fif {flags}") == 0
    places = pd.read_csv("out/sources.tsv", sep="\t").filter(regex="^[xyz]_mm") / 1e3
    assert np.linalg.norm(places.to_numpy() - case.positions[0], axis=1).min() < 0.008


def test_runs_whose_electrodes_lie_apart_are_noted_or_refused(case, solve):
    for name, shift in (("b", 0.005), ("c", 0.028)):
        epochs = case.evoked.copy()
        for channel in epochs.info["chs"]:
            channel["loc"][1] += shift
        epochs.save(f"{name}-epo.fif")
    assert (
        "electrode positions by 5 mm" in solve("a-epo.fif", "b-epo.fif").notes["head"]
    )
    with pytest.raises(ValueError, match="Run 1.*electrode positions.*28 mm"):
        solve("a-epo.fif", "c-epo.fif")
    with pytest.raises(ValueError, match="control has other electrode positions"):
        msi.localize_band(case.evoked, case.forward, 8, 30, control=epochs)


@pytest.mark.filterwarnings("ignore:.*(high-pass|baseline-corrected|converge)")
@pytest.mark.parametrize(
    "words",
    [
        "a-epo.fif --tmin -5e-05 --set noise_window=-0.16,-5e-05 false_alarm=5e-3",
        "a-epo.fif a-epo.fif --method rap_music --set n_sources=2 picks=eeg",
        "a-epo.fif --condition 'rt > 0.8' --minus 'rt <= 0.8' --set n_sources=1",
        "a-epo.fif --condition 'rt > 1.3' --each --tmin 0 --set n_sources=1",
        "a-epo.fif --effect rt --covariates side --bads Fp1 Fp2 --set n_sources=1",
        "a-epo.fif --band 8 30 --condition correct --control 'rt > 1' --tmin 0",
        "a-epo.fif --ica a-ica.fif",
        "a-epo.fif --cleaned-by a-ica.fif --tmin 0",
        "a_raw.fif --event=-go --epoch -0.15 0.1 --delay -4e-3 --filter 0 40",
        "a_raw.fif --spikes --event=-go",
    ],
)
def test_printed_command_repeats_its_job(case, words, undrawn):
    raw = mne.io.read_raw("a_raw.fif", preload=True)
    raw.set_annotations(mne.Annotations(ONSETS, 0, "-go")).save(
        "a_raw.fif", overwrite=True
    )
    ica = mne.preprocessing.ICA(3, method="infomax", max_iter=5, random_state=0)
    ica.fit(case.evoked).exclude = [2]
    ica.save("a-ica.fif")
    assert run("localize", *shlex.split(words), "--fwd", "a-fwd.fif", "--out", "a") == 0
    assert_repeats(Path("a"), Path("b"))


@pytest.mark.filterwarnings("ignore:HED annotations")  # mne-bids', without hedtools
def test_hed_tags_in_a_table_of_events_change_nothing(case, solve):
    rows = pd.DataFrame({"onset": ONSETS, "duration": 0, "trial_type": "go"})
    path = in_bids(mne.io.read_raw("a_raw.fif"), rows)
    expected = solve(path.fpath, "--event", "go", *EPOCH)
    table = path.find_matching_sidecar("events", ".tsv")
    rows.assign(HED="Sensory-event").to_csv(table, sep="\t", index=False)
    assert_same(solve(path.fpath, "--event", "go", *EPOCH), expected)


def test_recording_with_a_name_that_bids_forbids_is_named():
    Path("bids/sub-01/eeg").mkdir(parents=True)
    for name in ("task-a", "run-1_task-b"):
        Path(f"bids/sub-01/eeg/sub-01_{name}_eeg.edf").touch()
    with pytest.warns(RuntimeWarning, match="Leaving out sub-01_run-1_task-b_eeg.edf,"):
        assert len(find_recordings(Path("bids").absolute(), None)) == 1
