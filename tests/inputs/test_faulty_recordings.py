"""Real EEG with one known source, after a slip or a step that hides it."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from laboratory import (
    WINDOW,
    assert_is_the_source,
    cap_forward,
    continuous,
    trials,
)
from scenes import PLACES, assert_finds, fields_at, grid_forward, make_case, trial_case

pytestmark = pytest.mark.filterwarnings("ignore:.*(high-pass|baseline-corr|converge)")
RUNS = ("S001R04", "S001R05", "S001R06", "S001R07", "S002R01", "S003R03")
MASTOIDS = ["T9", "T10"]


@pytest.fixture
def epochs(data_path):
    return trials()


def solve(inst, **options):
    return msi.localize(inst, cap_forward(), **WINDOW | options)


@pytest.mark.parametrize("factor", [3751, 30, 1e-3])
@pytest.mark.parametrize("is_average", [False, True])
def test_two_electrodes_on_another_scale_count_as_bad(epochs, factor, is_average):
    inst = epochs.average() if is_average else epochs
    result = solve(inst.copy().apply_function(lambda v: factor * v, MASTOIDS))
    inst.info["bads"] = MASTOIDS
    assert_finds(result, solve(inst).positions, 1e-6)
    assert_is_the_source(result)
    assert "another scale (T10, T9)" in result.notes["sensors"]
    assert "implausible" not in result.notes


def test_outsized_electrodes_are_found_through_an_average_reference(epochs):
    result = solve(
        epochs.apply_function(lambda v: 3751 * v, MASTOIDS).set_eeg_reference()
    )
    assert_is_the_source(result)
    assert "another scale (T10, T9)" in result.notes["sensors"]


@pytest.mark.parametrize("run", ["S001R06", "S003R03"])
@pytest.mark.parametrize("slip", ["none", "sorted", "rows", "shifted", "halves"])
def test_labels_that_belong_to_other_rows_get_a_note(data_path, run, slip):
    epochs, rows = trials(continuous(run)), np.arange(64)
    by_name = np.argsort(epochs.ch_names)
    order = {
        "none": rows,
        "sorted": np.argsort(by_name),
        "rows": by_name,
        "shifted": np.roll(rows, 1),
        "halves": np.roll(rows, 32),
    }[slip]
    epochs.apply_function(lambda values: values[:, order], channel_wise=False)
    for inst in (epochs, epochs.average()):
        note = solve(inst, n_sources=1).notes.get("sensors", "")
        assert ("labels" in note and "montage" in note) == (slip != "none")


def test_white_noise_says_nothing_of_the_labels():
    assert not make_case(grid_forward("eeg")).solve().notes


def test_eog_regression_is_projected_out(data_path):
    raw = continuous(electrode="Fpz")
    eog = raw.get_data(["Fp1", "Fp2"]).mean(axis=0) - raw.get_data().mean(axis=0)
    eog += np.random.default_rng(0).normal(0, 1e-6, len(eog))
    channel = mne.io.RawArray([eog], mne.create_info(["V"], 160, "eog"))
    raw.add_channels([channel], force_update_info=True).set_eeg_reference()
    model = mne.preprocessing.EOGRegression().fit(raw)
    cleaned = trials(model.apply(raw))
    result = solve(cleaned, cleaned_by=model)
    assert_is_the_source(result, "Fpz")
    assert_finds(result, solve(trials(raw)).positions, 0.003)
    assert "EOG had been regressed out" in "".join(result.report().html)
    with pytest.raises(AssertionError):
        assert_is_the_source(solve(cleaned), "Fpz")
    with pytest.raises(ValueError, match="no weights yet"):
        solve(cleaned, cleaned_by=mne.preprocessing.EOGRegression())


def fitted_ica(epochs, count):
    options = {"method": "infomax", "max_iter": 10, "random_state": 0}
    return mne.preprocessing.ICA(count, **options).fit(epochs)


@pytest.mark.parametrize("kind", ["eeg", "all"])
def test_ica_of_meg_and_eeg_serves_the_eeg_alone(kind):
    def blink(values, sizes, rng):  # with a field that is partly the first source's
        field = fields_at(grid_forward("all"), PLACES + [0, 0.03, 0])[1][:, [0]]
        values += 2e-6 * field * rng.laplace(size=(len(values), 1, values.shape[2]))

    case = trial_case(grid_forward("all"), gain=5, extra=blink)
    ica = fitted_ica(case.evoked, 2)
    ica.exclude = [0]
    case = case.but(evoked=ica.apply(case.evoked), forward=grid_forward(kind))
    result = case.solve(picks="eeg", cleaned_by=ica)
    assert_finds(result, case.positions)
    peaks = [np.abs(dipole.amplitude).max() for dipole in result.dipoles]
    assert_allclose(sorted(peaks), [75e-9, 100e-9], rtol=0.06)
    assert "cleaned_by" not in result.notes.get("noise", "")


def test_rank_lost_beyond_the_ica_gets_a_note(epochs):
    ica = fitted_ica(epochs, 15)
    ica.exclude = [0]
    ica.apply(epochs, n_pca_components=15).apply_baseline()
    assert "n_pca_components" in solve(epochs, cleaned_by=ica).notes["noise"]
    ica.n_pca_components = 15
    result = solve(epochs, cleaned_by=ica)
    assert "cleaned_by" not in result.notes.get("noise", "")
    assert_is_the_source(result, within=0.012)


@pytest.mark.parametrize("run", RUNS)
def test_ica_is_named_beside_bridged_electrodes(data_path, run):
    epochs = trials(continuous(run))
    assert "ICA" not in solve(epochs, n_sources=1).notes.get("noise", "")
    ica = fitted_ica(epochs, 30)
    ica.exclude = list(range(0, 24, 2))
    ica.apply(epochs).apply_baseline()
    for inst in (epochs, epochs.average()):
        assert "ICA" in solve(inst, n_sources=1).notes["noise"]


@pytest.mark.parametrize("run", RUNS[:4])
@pytest.mark.parametrize("lowpass", [None, 25])
def test_baseline_is_found_again_after_shift_time(data_path, run, lowpass):
    average = trials(continuous(run)).average()
    if lowpass:
        average.filter(None, lowpass)
    result = solve(average.shift_time(-0.15), tmin=-0.15, tmax=0.1)
    assert_is_the_source(result)
    assert "-350 to -150 ms" in "".join(result.report().html).replace("−", "-")


def test_baseline_is_found_again_in_shifted_epochs_on_disk(epochs, tmp_path):
    epochs.shift_time(-0.1).save(tmp_path / "a-epo.fif")
    lazy = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    result = solve(lazy, tmin=-0.1, tmax=0.1)
    assert_is_the_source(result)
    assert "-300 to -100 ms" in "".join(result.report().html).replace("−", "-")


@pytest.mark.parametrize("shift", [-0.12, -0.15, -0.2])
def test_response_in_a_new_baseline_is_never_lost_in_silence(epochs, shift):
    average = epochs.average().shift_time(shift).apply_baseline((None, 0))
    result = solve(average, tmin=None, tmax=0.1)
    assert "noise_window" in result.notes["noise" if len(result.positions) else "empty"]


@pytest.mark.parametrize("factor", [0, 1e-9])
def test_an_empty_result_gives_no_absurd_size(factor):
    case = make_case(positions=np.zeros((0, 3)), waveforms=np.zeros((0, 70)))
    case.evoked.data *= factor
    case.cov["data"] *= 1e-18
    note = case.solve().notes["empty"]
    assert "No source" in note and "nAm" not in note


def test_signals_of_decimated_epochs_keep_their_annotations(data_path):
    raw = continuous()
    raw.annotations.append(raw.annotations.onset[5] + 0.1, 0, "cough")
    events = mne.events_from_annotations(raw, {"go": 1})[0]
    epochs = trials(raw, events=events).resample(80)
    signals = solve(epochs).get_sources(epochs)
    assert signals.get_annotations_per_epoch() == epochs.get_annotations_per_epoch()
    assert "cough" in str(signals.get_annotations_per_epoch()[5])


def test_signals_can_be_corrected_by_another_baseline(epochs):
    result = solve(epochs)
    for inst in (epochs, epochs.average()):
        ours = result.get_sources(inst).copy().apply_baseline((0.3, 0.4))
        theirs = result.get_sources(inst.copy().apply_baseline((0.3, 0.4)))
        assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-15)


def test_signals_of_a_laplacian_are_refused(epochs):
    laplacian = mne.preprocessing.compute_current_source_density(epochs)
    with pytest.raises(ValueError, match="Laplacian"):
        solve(epochs).get_sources(laplacian)
