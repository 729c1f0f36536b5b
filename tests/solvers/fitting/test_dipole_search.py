import mne
import numpy as np
import pytest
from scipy.stats import chi2

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import simulate_scene
from mne_sparse_inverse.solvers.geometry.interpolation import SmoothGain
from scenes import (
    CENTRE,
    PLACES,
    assert_finds,
    bump,
    cortical_case,
    discrete,
    forward_on,
    grid_forward,
    make_case,
    make_info,
    off_grid_case,
    tangent,
)

BETWEEN = PLACES + np.array([[0.004, 0.003, -0.004], [-0.003, 0.005, 0.004]])


def fine():
    return grid_forward(step=0.008)


def test_interpolated_gain_and_slope_match_the_forward():
    steps = np.vstack([np.zeros(3), 1e-4 * np.eye(3)])
    case = make_case(fine())
    exact = case.but(forward=forward_on(discrete(BETWEEN[0] + steps))).problem().gain
    gains = SmoothGain(case.problem())(BETWEEN[:1])[0]
    assert np.linalg.norm(gains[0] - exact[0]) < 0.005 * np.linalg.norm(exact[0])
    slopes = (exact[1:] - exact[0]) / 1e-4
    tangential = np.linalg.pinv(exact[0].T, 1e-4) @ exact[0].T
    assert np.linalg.norm(gains[1:] - tangential @ slopes) < 0.05 * np.linalg.norm(
        slopes
    )


@pytest.mark.parametrize("twins", [False, True])
def test_positions_lie_between_the_points_and_the_estimate_on_them(twins):
    waves = np.array([20e-9 * bump(0.05)] * 2) if twins else None
    case = off_grid_case(BETWEEN, fine(), waveforms=waves, nave=4000)
    result = case.solve()
    assert result.method == "dipole_search"
    assert_finds(result, BETWEEN, 0.0007)
    nearest = [
        np.linalg.norm(fine()["source_rr"] - p, axis=1).argmin()
        for p in result.positions
    ]
    assert set(result.sparse_stc.vertices[0]) == set(nearest)
    np.testing.assert_array_equal(result.dipoles[0].pos[0], result.positions[0])


@pytest.mark.slow
def test_regions_hold_the_truth_about_95_times_in_100():
    inside = []
    for seed in range(40):
        result = off_grid_case(BETWEEN[:1], fine(), nave=60, seed=seed).solve()
        offset = result.positions[0] - BETWEEN[0]
        inside.append(offset @ np.linalg.solve(result.uncertainty[0], offset))
    assert np.mean(np.array(inside) < chi2.ppf(0.95, 3)) >= 0.85
    assert np.mean(inside) > 1  # 3 is ideal: they are not uselessly wide


def test_fixed_or_coarse_forward_stays_on_the_grid_and_says_so(forwards, log):
    fixed = mne.convert_forward_solution(forwards["surface"], force_fixed=True)
    for forward, reason in (
        (fixed, "fixed"),
        (grid_forward(step=0.022), "too far apart"),
    ):
        case = make_case(
            forward, positions=cortical_case(forwards["surface"]).positions
        )
        result = case.solve()
        assert_finds(result, case.positions, 1e-7)
        assert reason in log.text and result.options["off_grid"] is False
    with pytest.warns(RuntimeWarning, match="stay on the grid"):
        case.solve("dipole_search", off_grid=True)


def test_counts_are_obeyed(case):
    assert len(case.solve("dipole_search", n_sources=3).positions) == 3
    with pytest.warns(RuntimeWarning, match="Raise max_sources"):
        assert_finds(case.solve("dipole_search", max_sources=1), case.positions[:1])
    assert case.solve("dipole_search", max_sources=2).converged


def test_ongoing_dipolar_activity_is_no_source():
    times = np.arange(-150, 30) / 250
    ongoing = np.random.default_rng(1).normal(0, 5e-9, 180)
    case = make_case(
        waveforms=np.array([20e-9 * bump(0.05, times), ongoing]), times=times
    )
    assert_finds(case.solve(), case.positions[:1])


def weak_twin(seed):
    """The second source has an energy of 60, less than chance in the whole window."""
    waves = np.array([bump(0.05)] * 2) * 1e-9
    unit = [
        off_grid_case(BETWEEN[[k]], fine(), waveforms=waves[:1], noise=0).problem().data
        for k in range(2)
    ]
    sizes = np.sqrt([[300], [60]]) / np.linalg.norm(unit, axis=(1, 2))[:, None]
    return off_grid_case(BETWEEN, fine(), waveforms=sizes * waves, seed=seed)


@pytest.mark.slow
def test_weak_source_is_found_by_the_time_course_that_it_shares():
    counts = [len(weak_twin(seed).solve().positions) for seed in range(20)]
    assert counts.count(2) >= 16 and max(counts) == 2


@pytest.mark.slow
def test_long_window_after_a_short_baseline_invents_no_source():
    counts = []
    for seed in range(20):
        scene = simulate_scene(
            make_info(), fine(), tmin=-0.1, tmax=3, nave=40, rng=seed
        )
        result = msi.localize(scene.evoked, fine(), scene.noise_cov, tmin=0)
        counts.append(len(result.positions))
    assert counts.count(1) >= 19


@pytest.mark.parametrize("seed", range(3))
def test_sources_5_mm_apart_that_follow_each_other_stay_two(seed):
    """Condition I of Sorrentino et al."""
    first = tangent(BETWEEN[0])
    second = np.cross(first, BETWEEN[0] - CENTRE)
    axes = np.array([first, second / np.linalg.norm(second)])
    places = BETWEEN[0] + 0.005 * np.array([np.zeros(3), axes[seed % 2]])
    case = off_grid_case(places, fine(), orientations=axes, nave=10_000, seed=seed)
    result = case.solve()
    assert_finds(result, places, 0.002)
    for dipole, wave in zip(result.dipoles, case.waveforms[:, 40:]):
        assert abs(np.corrcoef(dipole.amplitude, wave)[0, 1]) > 0.95


def test_no_pair_of_large_sources_cancels():
    """A field that no dipole makes: the difference of two that lie 2 mm apart."""
    places = BETWEEN[0] + np.array([[0, 0, 0], [0, 0.002, 0]])
    waves = 2e-6 * np.array([bump(0.05), -bump(0.05)])
    case = off_grid_case(places, fine(), waveforms=waves, orientations=[(0, 1, 0)] * 2)
    assert 0 < case.solve().to_data_frame()["amplitude_nAm"].max() < 500
