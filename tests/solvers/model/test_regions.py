"""Regions amid diffuse activity, on the template."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import mne_sparse_inverse as msi
from mne_sparse_inverse.solvers.model.components import find_components
from mne_sparse_inverse.solvers.model.diffuse import Background
from mne_sparse_inverse.solvers.model.prior import Prior
from mne_sparse_inverse.solvers.model.regions import FURTHER, Regions, summed
from scenes import assert_finds, bump, make_case, make_info

TIMES = np.arange(-50, 100) / 250
PAIR = np.array([[-0.03, -0.085, 0.005], [0.03, -0.085, 0.005]])
OUTWARD = np.array([[-0.5, -1, 0], [0.5, -1, 0]])
TWICE = np.vstack([PAIR, PAIR]), np.vstack([OUTWARD, OUTWARD])
MOTOR = np.array([[-0.04, -0.025, 0.055]])
WINDOW = {"tmin": 0.08, "tmax": 0.12}


@cache
def template():
    return msi.make_forward(make_info("eeg"), subject="fsaverage", spacing=10)


def crowded(share, mni=PAIR, orientations=OUTWARD, peaks=(0.1, 0.1), seed=0, sizes=60):
    """Add 200 weak dipoles, which have some share of the power at each peak."""
    case = make_case(
        template(),
        positions=apply_trans(template()["mri_head_t"], mni),
        orientations=orientations,
        waveforms=1e-9 * np.c_[sizes] * bump(np.c_[list(peaks)], TIMES, 0.02),
        times=TIMES,
        seed=seed,
    )
    rng, gain = np.random.default_rng(seed), template()["sol"]["data"]
    waves = bump(rng.uniform(0.07, 0.35, (200, 1)), TIMES, 0.02)
    crowd = gain[:, rng.choice(gain.shape[1], 200)] * rng.normal(size=200) @ waves
    near = (np.abs(TIMES - np.c_[list(peaks)]) < 0.02).any(axis=0)
    ours, theirs = (x[:, near].var(axis=0).sum() for x in (crowd, case.evoked.data))
    case.evoked.data += np.sqrt(share / (1 - share) * theirs / ours) * crowd
    return case


def test_evidence_is_the_integral_over_moments_and_places():
    problem = crowded(0.2).problem(**WINDOW)
    background = Background(problem, np.ones(len(problem.gain)))
    weights = np.zeros(len(problem.gain))
    weights[problem.grid.around(problem.grid.nearest(np.array([0, 0, 0.05])), 3)] = (
        1,
        0.5,
        0.25,
    )
    regions = Regions(background, Prior(weights))
    maps = background.maps(slice(0, problem.data.shape[1]))
    maps = replace(maps, powers=maps.powers / 10)  # a posterior that a grid resolves
    steps = np.linspace(-12, 12, 49)
    moments = np.reshape(np.meshgrid(steps, steps, steps), (3, -1)).T
    log_prior = np.sum(norm.logpdf(moments) + np.log(steps[1] - steps[0]), axis=1)
    logs = np.log(weights[weights > 0] / weights.sum())
    covariances = background.covariances(maps, summed([]))
    for field, power, covariance in zip(maps.fields, maps.powers, covariances):
        density = multivariate_normal(cov=covariance).logpdf
        for k, fields in enumerate(regions.kinds[1].fields):
            left = field - np.sqrt(power) * moments @ fields
            logs[k] += logsumexp(density(left) + log_prior) - density(field)
    found = regions.best(maps, [])
    assert found.log_odds == pytest.approx(np.log(FURTHER) + logsumexp(logs), abs=0.01)
    mean = np.exp(logs - logsumexp(logs)) @ problem.positions[weights > 0]
    assert_allclose(found.positions, [mean], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_crowd_is_reported_as_diffuse_and_not_as_sources(seed):
    case = crowded(0.2, seed=seed)
    result = case.solve(**WINDOW)
    assert_finds(result, case.positions, 0.015)
    assert result.diagnostics["regions"] and 7 < result.diffuse < 45
    peaks = np.abs(result.apply(case.evoked.copy().crop(**WINDOW))).max(axis=1)
    assert_allclose(1e9 * peaks, result.to_data_frame()["amplitude_nAm"])


def test_dipoles_stay_where_there_is_no_crowd():
    case = crowded(0)
    result = case.solve(**WINDOW)
    assert_finds(result, case.positions, 0.005)
    assert "regions" not in result.diagnostics and result.diffuse < 3


def test_only_the_automatic_method_estimates_the_diffuse_share():
    assert crowded(0.2).solve("rap_music", **WINDOW).diffuse is None
    assert crowded(0).solve(tmin=0.3).diffuse is None  # there is no source


def test_one_side_stays_one_side():
    case = crowded(0.2, MOTOR, [[0, 1, 0.3]], [0.1])
    result = case.solve(**WINDOW)
    assert_finds(result, case.positions, 0.02)
    assert result.to_data_frame()["pair"].isna().all()


def test_one_side_seldom_gains_a_mirror_image():
    """A lump of the crowd now and then lies where the other side would."""
    cases = [crowded(0.2, MOTOR, [[0, 1, 0.3]], [0.1], seed) for seed in range(6)]
    results = [case.solve(**WINDOW) for case in cases]
    assert sum(r.to_data_frame()["pair"].notna().any() for r in results) <= 1


def test_diffuse_follows_the_share_that_the_crowd_has_in_the_window():
    is_in, ratios = (WINDOW["tmin"] <= TIMES) & (WINDOW["tmax"] >= TIMES), []
    for scene, seed in product([(), (MOTOR, [[0, 1, 0.3]], [0.1])], range(6)):
        case, clean = (crowded(share, *scene, seed=seed) for share in (0.2, 0))
        crowd, whole = (
            data[:, is_in].var(axis=0).sum()
            for data in (case.evoked.data - clean.evoked.data, case.evoked.data)
        )
        ratios.append(case.solve(**WINDOW).diffuse / (100 * crowd / whole))
    assert 0.8 < np.median(ratios) < 1.25
    assert min(ratios) > 0.4 and max(ratios) < 2.5


@pytest.mark.parametrize("share", [0, 0.2])
def test_partners_name_each_other_and_share_their_sign(share):
    """One side peaks on the wave's first phase, and the other on its second."""
    case = crowded(share, *TWICE, [0.1, 0.1, 0.2, 0.2], sizes=[60, 52, -52, -60])
    result = case.solve(tmin=0.05, tmax=0.25)
    table = result.to_data_frame()[:2]
    assert table["pair"].tolist() == [2, 1]
    assert np.corrcoef(result.apply(case.evoked))[0, 1] > 0.8
    assert table["ori_x"].prod() < 0 < table["ori_y"].prod()


def test_components_are_the_spans_of_stable_maps():
    case = crowded(0, np.vstack([PAIR[:1], MOTOR]), OUTWARD, (0.1, 0.25))
    problem = case.problem()
    spans = find_components(Background(problem, np.ones(len(problem.gain))))
    ends = sorted(TIMES[TIMES >= 0][span][[0, -1]].tolist() for span in spans)
    assert_allclose(ends, [[0.076, 0.124], [0.226, 0.274]], atol=0.009)


def test_a_source_that_returns_is_one_source_from_its_first_time_to_its_last():
    case = crowded(0.2, *TWICE, [0.1] * 2 + [0.3] * 2)
    table = case.solve().to_data_frame()[:2]
    assert table["pair"].tolist() == [2, 1]
    assert (table["start_s"] < 0.09).all() and (table["stop_s"] > 0.31).all()


def test_options_hold_for_regions():
    case = crowded(0.2)
    mirrored = case.solve(symmetric=True, **WINDOW).to_data_frame(subject="fsaverage")
    assert mirrored["mni_x_mm"].sum() == pytest.approx(0, abs=0.01)
    assert case.solve(symmetric=False, **WINDOW).to_data_frame()["pair"].isna().all()
    assert len(case.solve(n_sources=3, **WINDOW).positions) == 3
    on_grid = case.solve("dipole_search", off_grid=False, **WINDOW).positions
    assert case.problem().grid.tree.query(on_grid)[0].max() == 0
    with pytest.warns(RuntimeWarning, match="max_sources"):
        assert len(case.solve("dipole_search", max_sources=1, **WINDOW).positions) == 1
