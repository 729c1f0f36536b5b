"""Ordinary ERPs on the template. The references are textbook anatomy."""

import re

import mne
import numpy as np
import pandas as pd
import pytest

import mne_sparse_inverse as msi
from benchmarks.erps import as_trials, grand_average, word_people
from scenes import run

TEMPLATE = "--subject fsaverage --montage standard_1005 --out out --overwrite"


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def localized(recording, flags):
    assert run("localize", recording, *f"{flags} {TEMPLATE}".split()) == 0
    return pd.read_csv("out/sources.tsv", sep="\t"), msi.read_localization(
        "out/result.h5"
    )


def assert_explains_the_peak(result, left_out=None):
    measured = result._record.data.data
    peak = np.sum(measured**2, axis=0).argmax()
    left = result.residual.data[:, peak]
    measured, modelled = measured[:, peak], measured[:, peak] - left
    assert left @ left < 0.2 * measured @ measured
    assert measured @ modelled / (modelled @ modelled) == pytest.approx(1, abs=0.25)
    named = re.findall(r"\((.*?)\) were left out", result.notes.get("sensors", ""))
    assert named == [left_out] * bool(left_out)


def assert_is_bilateral_and_posterior(table):
    behind = table[table["mni_y_mm"] < -50]
    assert behind["mni_x_mm"].min() < -10 and behind["mni_x_mm"].max() > 10


def assert_is_the_word_n170(table):
    assert len(table.query("mni_x_mm < 0 and mni_y_mm < -40 and mni_z_mm > -30"))
    assert not table["region"][0].startswith(("Cerebel", "Vermis", "unknown"))


@pytest.mark.usefixtures("data_path")
def test_words():
    grand_average().save("words-ave.fif")
    table, result = localized("words-ave.fif", "--tmin 0.08 --tmax 0.12")
    assert_is_bilateral_and_posterior(table)
    assert_explains_the_peak(result, left_out="Oz")
    assert (table["p_value"] <= 0.01).all()
    table, result = localized("words-ave.fif", "--tmin 0.15 --tmax 0.21")
    assert_is_the_word_n170(table)
    assert_explains_the_peak(result, left_out="Oz")


@pytest.mark.parametrize(
    "flags", ["--tmin 0.09 --tmax 0.135", "--minus non-faces --tmin 0.14 --tmax 0.19"]
)
def test_faces(data_path, flags):
    table, result = localized(
        data_path / "erps/faces-ave.fif", f"--condition faces {flags}"
    )
    assert_is_bilateral_and_posterior(table)
    assert_explains_the_peak(result)


@pytest.mark.parametrize("flags", ["--tmin 0.07 --tmax 0.2", ""])
def test_standard_tones_are_heard(data_path, flags):
    """The fit lies between the auditory cortices, and says that it is unsure."""
    table, result = localized(
        data_path / "erps/tones-ave.fif", f"--condition standard {flags}"
    )
    assert abs(table["mni_x_mm"].mean()) < 15
    assert table["mni_y_mm"].between(-50, 0).all()
    assert table["confidence_radius_mm"].min() > 30 and "unexplained" in result.notes
    assert 0.1 < table["peak_s"][0] < 0.35 and table["peak_gof"][0] > 80
    assert (table["p_value"] <= 0.01).all()


@pytest.fixture(scope="module")
def template(data_path):
    return msi.make_forward(grand_average().info, subject="fsaverage")


def test_moving_the_window_moves_the_sources_little(template):
    def places(start, stop):
        return msi.localize(grand_average(), template, tmin=start, tmax=stop).positions

    shifts = [(-0.01, 0), (0.01, 0), (0, -0.01), (0, 0.01)]
    errors = [
        msi.simulation.ospa(places(0.15 + a, 0.21 + b), places(0.15, 0.21))
        for a, b in shifts
    ]
    assert np.mean(errors) < 0.007


def test_ten_people_as_trials_are_heard(template):
    result = msi.localize(as_trials(word_people()[:10]), template, tmin=0.15, tmax=0.21)
    table = result.to_data_frame()
    assert table["p_value"][0] <= 0.01 and table["mni_x_mm"][0] < -25


def test_words_as_a_group(template):
    result = msi.localize_group(word_people(), template, tmin=0.15, tmax=0.21)
    assert_is_the_word_n170(result.to_data_frame(subject="fsaverage"))
    assert isinstance(result.members[0].residual, mne.Evoked)
