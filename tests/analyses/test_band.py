import mne
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from benchmarks.analyses import HANDS, fists, in_mni
from benchmarks.ongoing import read_run
from scenes import PLACES, SFREQ, assert_finds, fields_at, grid_forward, run, trial_case

TIMES = np.arange(-250, 250) / SFREQ
NEAR = 0.012


def rhythms(sizes, *, locked=False, start=-np.inf, count=30):
    """Trials of brain noise, with 20 Hz of the given nAm at each place."""
    fields = fields_at(grid_forward("eeg"), PLACES)[1] * sizes * 1e-9

    def add(trials, _, rng):
        phases = rng.uniform(size=(count, 2, 1)) * (not locked)
        trials += fields @ (np.sin(2 * np.pi * (20 * TIMES + phases)) * (start < TIMES))

    return trial_case(n_trials=count, gain=0, times=TIMES, extra=add).evoked


def two_sets(first, second, **options):
    """Return two halves of one recording's trials, each with its own rhythms."""
    return rhythms(first, count=60, **options)[::2], rhythms(
        second, count=60, **options
    )[1::2]


def band(inst, **options):
    return msi.localize_band(inst, grid_forward("eeg"), 18, 22, **options)


def test_rises_and_falls_both_count():
    ours, control = two_sets([30, 0], [0, 15])
    result = band(ours, control=control)
    assert_finds(result, PLACES, NEAR)
    table = result.to_data_frame()
    assert table["change_dB"][0] > -table["change_dB"][1] > 1
    assert list(table)[-4] == "change_dB" and (table["p_value"] <= 0.01).all()
    assert np.median(result.dipoles[0].amplitude) == pytest.approx(30e-9, rel=0.25)
    signals = result.apply(ours)[:, 0]
    assert np.abs(np.fft.rfft(signals)).mean(axis=0)[20:].argmax() + 20 == 40


def test_like_sets_are_empty():
    ours, control = two_sets([30, 0], [30, 0])
    assert "nAm" in band(ours, control=control).notes["empty"]


def test_noise_window_and_neighbours_stand_in_for_a_control():
    late = rhythms([30, 0], start=0)
    assert_finds(band(late, tmin=0, noise_window=(None, 0)), PLACES[:1], NEAR)
    steady = rhythms([0, 30])
    raw = mne.io.RawArray(np.hstack(steady.get_data()), steady.info)
    for inst in (steady, raw):
        assert_finds(band(inst), PLACES[1:], NEAR)


def test_average_gives_the_phase_locked_part():
    forward = grid_forward("eeg")
    locked = rhythms([3, 0], locked=True).average()
    result = msi.localize_band(locked, forward, 19.9, 20.1)
    assert_finds(result, PLACES[:1], NEAR)
    assert np.median(result.dipoles[0].amplitude) == pytest.approx(3e-9, rel=0.35)
    assert "empty" in msi.localize_band(locked, forward, 30, 31).notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmin": 30}, "in order"),
        ({"fmax": 200}, "under 125 Hz"),
        ({"tmin": 0, "tmax": 0.02}, "no cycle"),
        ({"control": "rest"}, "control must be"),
    ],
)
def test_mistakes_are_named(options, message):
    options = {"fmin": 18, "fmax": 22} | options
    with pytest.raises((TypeError, ValueError), match=message):
        msi.localize_band(rhythms([0, 0], count=4), grid_forward("eeg"), **options)


@pytest.mark.usefixtures("undrawn")
def test_command_compares_with_an_event_or_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours, control = two_sets([30, 0], [0, 0])
    control.save("rest-epo.fif")
    control.events[:, 2], control.event_id = 2, {"rest": 2}
    mne.concatenate_epochs([ours, control]).save("a-epo.fif")
    ours.save("b-epo.fif")
    for words in (
        "a-epo.fif --event 1 --control rest",
        "b-epo.fif --control rest-epo.fif",
    ):
        assert (
            run(f"localize {words} --band 18 22 --spacing 15 --out out --overwrite")
            == 0
        )
        assert_finds(msi.read_localization("out/result.h5"), PLACES[:1], NEAR)
        assert pd.read_csv("out/sources.tsv", sep="\t")["change_dB"][0] > 3


@pytest.fixture(scope="module")
def template(data_path):
    return msi.make_forward(read_run("S001R01").info, subject="fsaverage", spacing=9)


@pytest.mark.parametrize("person", ["S001", "S002", "S003"])
def test_closing_the_eyes_raises_posterior_alpha(template, person):
    closed, opened = (read_run(f"{person}R0{k}") for k in (2, 1))
    result = msi.localize_band(closed, template, 8, 13, control=opened)
    rises = in_mni(result)[result.to_data_frame()["change_dB"] > 0]
    assert len(rises) >= 2 and rises[:2, 1].max() < -45


@pytest.mark.filterwarnings("ignore:Concatenation of Annotations")
@pytest.mark.parametrize("limits", [(8, 13), (15, 28)])
@pytest.mark.parametrize("side", HANDS)
def test_a_fist_lowers_the_power_of_the_opposite_hand_area(template, side, limits):
    event, hand = HANDS[side]
    result = msi.localize_band(fists(event), template, *limits, control=fists("T0"))
    falls = in_mni(result)[result.to_data_frame()["change_dB"] < 0]
    assert cdist(falls, [hand]).min() < 30


def test_flicker_is_occipital_at_its_harmonics_alone(data_path):
    evoked = mne.read_epochs(data_path / "flicker/flicker-epo.fif").average()
    forward = msi.make_forward(evoked.info, subject="fsaverage")
    for frequency in (6, 12, 18, 9.3):
        result = msi.localize_band(evoked, forward, frequency - 0.1, frequency + 0.1)
        assert (
            "empty" in result.notes if frequency == 9.3 else in_mni(result)[0, 1] < -80
        )
