"""Real EEG with one known source, cleaned as people clean it."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks.heads import cap_info
from benchmarks.ongoing import bridged, read_run, stretches
from scenes import assert_finds, bump, fields_at, trial_case

OVER = ["C3", "C1", "C5", "CP3", "FC3"]


@pytest.fixture(scope="module")
def forward(data_path):
    return msi.make_forward(cap_info(), spacing=10)


@pytest.fixture
def scene(forward):
    raw, rng = read_run("S001R04"), np.random.default_rng(0)
    under = cap_info()["chs"][raw.ch_names.index("C3")]["loc"][:3]
    place = 0.7 * under + 0.3 * forward["source_rr"].mean(axis=0)
    places, field = fields_at(forward, [place], [(0, 0.6, 0.8)])
    times = np.arange(-32, 49) / 160
    trials = stretches(raw.get_data(), 100, len(times), rng)
    trials += 120e-9 * bridged(raw.get_data(), field) * bump(0.12, times, 0.02)
    return mne.EpochsArray(trials, raw.info, tmin=times[0], baseline=(None, 0)), places


@pytest.mark.filterwarnings("ignore:.*(high-pass|baseline-corrected|converge)")
@pytest.mark.parametrize("reference", ["average", []], ids=["average", "as recorded"])
def test_ica_is_applied_to_the_gain_or_named(scene, forward, reference):
    epochs, places = scene
    epochs.set_eeg_reference(reference)
    ica = mne.preprocessing.ICA(30, method="infomax", max_iter=20, random_state=0).fit(
        epochs
    )
    ica.exclude = list(range(0, 22, 2))
    ica.apply(epochs).apply_baseline()
    result = msi.localize(epochs, forward, tmin=0, cleaned_by=ica)
    assert_finds(result, places, 0.01)
    assert "cleaned_by" not in result.notes.get("noise", "")
    note = msi.localize(epochs, forward, tmin=0).notes["noise"]
    assert "ICA" in note and "cleaned_by" in note


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("is_average", [False, True])
def test_interpolated_electrodes_are_as_good_as_bad_ones(
    scene, forward, count, is_average
):
    epochs = scene[0]
    epochs.info["bads"] = OVER[:count]
    pair = [epochs, epochs.copy().interpolate_bads()]
    marked, filled = (
        msi.localize(e.average() if is_average else e, forward, tmin=0) for e in pair
    )
    assert_finds(filled, marked.positions, 1e-4)
    assert len(filled.positions) and all(
        name in filled.notes["sensors"] for name in OVER[:count]
    )


def test_electrodes_interpolated_trial_by_trial_are_noted(scene, forward):
    epochs = scene[0]
    assert "interpolated" not in msi.localize(epochs, forward, tmin=0).notes.get(
        "sensors", ""
    )
    for k, name in enumerate(OVER[:4]):
        part = epochs[k::4]
        part.info["bads"] = [name]
        epochs.get_data(copy=False)[k::4] = part.interpolate_bads().get_data()
    note = msi.localize(epochs, forward, tmin=0).notes["sensors"]
    assert "interpolated in some trials" in note and all(
        name in note for name in OVER[:4]
    )


def test_trial_with_nan_is_left_out():
    case = trial_case()
    expected = case.but(evoked=case.evoked[1:]).solve()
    case.evoked.get_data(copy=False)[0, 3, 50] = np.nan
    result = case.solve()
    assert_finds(result, expected.positions, 1e-9)
    assert "1 trial with NaN" in result.notes["artefact"]


def test_missing_baseline_correction_is_a_note(case):
    case.evoked.data += 20 * case.evoked.data[:, [48]]
    with pytest.warns(RuntimeWarning, match="offset"):
        assert "apply_baseline" in case.solve().notes["noise"]


def test_cleaned_by_must_be_an_ica(case):
    with pytest.raises(TypeError, match="cleaned_by must be"):
        case.solve(cleaned_by="a-ica.fif")
