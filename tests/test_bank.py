"""Real ERPs of several laboratories. The references are textbook anatomy."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from benchmarks.analyses import in_mni
from benchmarks.bank import BANK, as_average, halves
from scenes import run

pytestmark = pytest.mark.usefixtures("data_path")
ADULTS, CHILDREN = BANK["Adults' N1"], BANK["Children's P1"]
PICTURES, WORDS = BANK["Picture P1"], BANK["Word P1"]


@pytest.mark.parametrize("response", [ADULTS, CHILDREN], ids=["adults", "children"])
def test_command_finds_both_auditory_cortices_with_no_window(response, tmp_path):
    mne.grand_average(response.read()).save(path := tmp_path / "sounds-ave.fif")
    out = tmp_path / "out"
    assert run("localize", path, "--subject", "fsaverage", "--out", out) == 0
    assert response.found_in_time(msi.read_localization(out / "result.h5")).all()
    table = pd.read_csv(out / "sources.tsv", sep="\t")
    assert len(table) <= 6 and table["pair"].notna().sum() >= 2
    assert "diffuse activity" in (out / "report.html").read_text("utf-8")


def test_grand_averages():
    found = {
        r: in_mni(as_average(r.read(), r.forward, **r.options)) for r in BANK.values()
    }
    assert np.mean([r.error(places) for r, places in found.items()]) <= 20
    assert sum(r.is_right(places) for r, places in found.items()) >= 5


@pytest.mark.parametrize("start", [0, 1], ids=["odd", "even"])
def test_half_of_the_adults_as_a_group_with_no_window(start):
    result = msi.localize_group(ADULTS.read()[start::2], ADULTS.forward)
    assert ADULTS.found_in_time(result).all()


@pytest.mark.parametrize("response", [ADULTS, CHILDREN], ids=["adults", "children"])
def test_group_with_no_window(response):
    result = msi.localize_group(response.read(), response.forward)
    assert response.found_in_time(result).all() and len(result.positions) <= 6
    assert (
        result.members[0].to_data_frame()["pair"].equals(result.to_data_frame()["pair"])
    )


def test_pictures_as_a_group():
    result = msi.localize_group(PICTURES.read(), PICTURES.forward, **PICTURES.options)
    assert PICTURES.is_right(in_mni(result))


def test_halves_of_the_adults_agree():
    assert halves(ADULTS) < 20


def peak_over_baseline(evoked, tmin, tmax):
    sizes = evoked.data.std(axis=0)
    window = sizes[(evoked.times >= tmin) & (evoked.times <= tmax)]
    return window.max() / np.sqrt(np.mean(sizes[evoked.times <= 0] ** 2))


def test_no_loud_average_is_called_noise():
    cases = [(person, PICTURES.options) for person in PICTURES.read()]
    cases.append((mne.grand_average(PICTURES.read()[12:16]), {"tmin": 0, "tmax": 0.4}))
    loud = [case for case in cases if peak_over_baseline(case[0], **case[1]) >= 10]
    assert len(loud) == 18
    for evoked, window in loud:
        assert len(msi.localize(evoked, PICTURES.forward, **window).positions)


@pytest.mark.parametrize("window", [WORDS.options, {}], ids=["P1", "no window"])
def test_an_electrode_that_drifts_is_named_and_hides_nothing(window):
    evoked = mne.grand_average(WORDS.read()[:10])
    result = msi.localize(evoked, WORDS.forward, **window)
    assert "Oz" in result.notes["sensors"] and len(result.positions)
    evoked.info["bads"] = ["Oz"]
    marked = msi.localize(evoked, WORDS.forward, **window)
    assert_allclose(result.positions, marked.positions, atol=0.002)


@pytest.mark.parametrize("response", [ADULTS, PICTURES], ids=["sounds", "pictures"])
def test_that_drift_in_another_study_leaves_the_generators_in_place(response):
    evoked, drifting = mne.grand_average(response.read()), WORDS.read()[0]
    drift = np.interp(evoked.times, drifting.times, drifting.get_data("Oz")[0])
    evoked.data[evoked.ch_names.index("Oz")] += drift
    result = msi.localize(evoked.apply_baseline(), response.forward, **response.options)
    assert "Oz" in result.notes["sensors"]
    assert response.is_right(in_mni(result))


def test_dipoles_that_likelier_regions_contradict_are_called_vague():
    evoked = mne.grand_average(WORDS.read()[:10])
    result = msi.localize(evoked, WORDS.forward, **WORDS.options)
    assert "Distant places fit about alike" in result.notes["widespread"]
