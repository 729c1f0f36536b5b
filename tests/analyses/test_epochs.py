import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from benchmarks.analyses import make_spikes
from benchmarks.heads import cap_forward
from scenes import (
    PLACES,
    TIMES,
    assert_finds,
    bump,
    fields_at,
    grid_forward,
    run,
    trial_case,
)

NEAR = 0.012


def spikes(count=20, size=400e-9):
    """Trials of brain noise, with a spike from each of two places in turn."""
    fields = fields_at(grid_forward("eeg"), PLACES)[1]

    def add(trials, sizes, rng):
        for k, trial in enumerate(trials):
            trial += np.outer(fields[:, k % 2], size * bump(0.02, TIMES, 0.012))
            trial += 10 * sizes * rng.standard_normal(sizes.shape)  # an offset

    return trial_case(n_trials=count, gain=0, extra=add)


@pytest.fixture(scope="module")
def solved():
    case = spikes()
    return case, msi.localize_epochs(case.evoked, case.forward, tmin=-0.02, tmax=0.06)


def test_each_spike_is_found_and_they_form_two_clusters(solved):
    case, results = solved
    for k, result in enumerate(results):
        assert_finds(result, PLACES[[k % 2]], NEAR)
        assert result.to_data_frame()["peak_s"][0] == pytest.approx(0.02, abs=0.005)
    table = msi.cluster_sources(results)
    assert list(table)[:3] == ["result", "cluster", "x_mm"]
    assert {*zip(table["result"] % 2, table["cluster"])} in (
        {(0, 0), (1, 1)},
        {(0, 1), (1, 0)},
    )


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_results_share_one_source_space(solved, n_jobs):
    case, expected = solved
    results = msi.localize_epochs(
        case.evoked, case.forward, tmin=-0.02, tmax=0.06, n_jobs=n_jobs
    )
    assert len({id(result._record.space) for result in results}) == 1
    assert_allclose(results[-1].positions, expected[-1].positions, atol=1e-5)


def test_epochs_of_noise_are_empty_and_say_so():
    case = spikes(size=0)
    results = msi.localize_epochs(case.evoked, case.forward, tmin=0)
    assert sum("empty" in result.notes for result in results) >= 19


def test_every_method_takes_epochs_without_a_baseline(method):
    case = spikes(2)
    epochs = case.evoked.apply_baseline((None, -0.04)).crop(0)
    noise_cov = mne.compute_covariance(spikes(40, 0).evoked.apply_baseline((None, 0)))
    results = msi.localize_epochs(epochs, case.forward, noise_cov, method=method)
    for result, place in zip(results, PLACES, strict=True):
        assert np.linalg.norm(result.positions[0] - place) < 0.016


def test_an_average_is_refused(case):
    with pytest.raises(TypeError, match="must be mne.Epochs.*use localize"):
        msi.localize_epochs(case.evoked, case.forward)


def test_command_and_batch_cover_all_epochs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = spikes(8)
    case.evoked.save("a-epo.fif")
    case.forward.save("a-fwd.fif")
    (tmp_path / "a.csv").write_text("recording,fwd,each\na-epo.fif,a-fwd.fif,TRUE")
    assert run("localize a-epo.fif --fwd a-fwd.fif --each --tmin 0 --out one") == 0
    assert run("batch a.csv --tmin 0 --out all --jobs 1") == 0
    for folder in ("one", "all"):
        table = pd.read_csv(f"{folder}/sources.tsv", sep="\t")
        assert list(table)[-5:] == [
            "epoch",
            "peak_gof",
            "onset_s",
            "pair",
            "p_method",
        ] and set(table["epoch"]) == set(range(8))
    assert len(pd.read_csv("one/clusters.tsv", sep="\t")) == 2
    assert_finds(msi.read_localization("one/result-epoch-7.h5"), PLACES[1:], NEAR)


def test_spikes_of_a_patient_lie_in_the_left_temporal_lobe(data_path):
    epochs = mne.read_epochs(data_path / "spikes/spikes-epo.fif")
    forward = msi.make_forward(epochs.info, subject="fsaverage", spacing=10)
    results = msi.localize_epochs(epochs, forward, tmin=-0.04, tmax=0.02)
    first = msi.cluster_sources(results).groupby("result").first()
    x, y, z = first.filter(like="mni_").median()
    assert len(first) >= 3 and x < -20 and y > -35 and z < 5
    assert all("too few" in result.notes["noise"] for result in results)


def test_with_no_window_the_shared_event_is_searched_and_the_whole_epoch_fitted(
    data_path,
):
    epochs, places = make_spikes(0, 16)
    results = msi.localize_epochs(epochs, cap_forward(False))
    errors = [msi.simulation.ospa(r.positions, [p]) for r, p in zip(results, places)]
    assert np.mean(errors) < 0.012
    for result, trial in zip(results, epochs.iter_evoked()):
        start, stop = result.diagnostics["searched"]
        assert -0.1 < start < 0 < stop < 0.1
        np.testing.assert_allclose(result.stc.times, epochs.times, atol=1e-6)
        gofs = result.to_data_frame()["peak_gof"]
        assert (gofs >= 0).all()
        assert (gofs == 0).any() == ("outweighs" in result.notes.get("unexplained", ""))
        for dipole, course in zip(result.dipoles, result.apply(trial.apply_baseline())):
            if np.ptp(dipole.ori, axis=0).max() < 1e-6:
                assert np.corrcoef(dipole.amplitude, course)[0, 1] > 0.999
