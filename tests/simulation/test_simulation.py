import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from mne_sparse_inverse import simulation as sim
from scenes import discrete, forward_on, grid_forward, make_info, sphere

LINE = np.outer(np.arange(5), [0.01, 0, 0])


def scene(**options):
    return sim.simulate_scene(make_info(), grid_forward(), **{"rng": 0, **options})


def true_signal(made):
    gain = forward_on(discrete(made.positions))["sol"]["data"].reshape(102, -1, 3)
    return np.einsum("cki,ki,kt->ct", gain, made.orientations, made.waveforms)


def test_ospa_caps_distances_and_charges_for_the_count():
    assert sim.ospa(LINE[[0, 3]], LINE[[4, 0]]) == pytest.approx(0.005)
    assert sim.ospa(LINE[[0]], LINE[[1, 4]]) == pytest.approx((0.01 + 0.03) / 2)
    assert sim.ospa(LINE[[0]], LINE[[4]]) == sim.ospa([], LINE) == 0.03
    assert sim.ospa([], []) == 0


def test_errors_of_position_and_orientation():
    assert_allclose(sim.localization_error(LINE[[3]], LINE[[0, 4]]), [np.nan, 0.01])
    assert_allclose(sim.orientation_error([[1, 1, 0], [-2, 0, 0]], [1, 0, 0]), [45, 0])


def test_image_metrics_of_chang_et_al():
    image, true = np.array([3, 4, 0.1, 0, 0]), LINE[[0, 4]]
    assert sim.spatial_dispersion(image, LINE, true) == pytest.approx(
        0.04 / np.sqrt(25.01)
    )
    assert sim.dle(image, LINE, true) == (pytest.approx(0.01), 1)
    assert sim.roc_area(image, LINE, true) == pytest.approx((2 + 0.5) / 6)
    with pytest.raises(ValueError, match="one amplitude for each"):
        sim.dle(image[:3], LINE, true)


def test_scene_is_its_sources_plus_noise_of_its_covariance():
    made = scene(n_sources=3, off_grid=True, bem=sphere(), tmax=4)
    assert cdist(made.positions, grid_forward()["source_rr"]).min() > 1e-4
    sizes = np.sqrt(np.diag(made.noise_cov["data"]) / made.evoked.nave)[:, None]
    noise = (made.evoked.data - true_signal(made)) / sizes
    assert noise.var() == pytest.approx(1, abs=0.05)
    power = np.abs(np.fft.rfft(noise)) ** 2
    assert power[:, 260:].sum() < 0.01 * power.sum()  # above 60 Hz


def test_snr_and_background_are_as_set():
    made = scene(snr=3, background=1, estimate_cov=False, tmax=2)
    signal = true_signal(made)
    plain = np.sqrt(np.diag(scene(n_sources=0, estimate_cov=False).noise_cov["data"]))[
        :, None
    ]
    powers = [
        np.mean((x[:, 50:] / plain) ** 2) for x in (signal, made.evoked.data - signal)
    ]
    assert 10 * np.log10(powers[0] / powers[1]) == pytest.approx(3, abs=0.4)


def test_correlation_distance_and_seed():
    made = scene(n_sources=3, correlation=0.8, min_distance=0.04)
    first, second = (
        made.waveforms[:2] / np.linalg.norm(made.waveforms[:2], axis=1)[:, None]
    )
    assert first @ second == pytest.approx(0.8)
    assert pdist(made.positions).min() >= 0.04
    assert_array_equal(scene().evoked.data, scene().evoked.data)


@pytest.mark.parametrize(
    "stress", [{"shift": 0.004, "bem": sphere()}, {"patch_radius": 0.02}]
)
def test_stress_changes_the_field_a_little(stress):
    plain, made = scene(snr=80), scene(snr=80, **stress)
    assert_array_equal(made.positions, plain.positions)
    change = np.linalg.norm(made.evoked.data - plain.evoked.data)
    assert 0.01 < change / np.linalg.norm(plain.evoked.data) < 0.5


def test_impossible_scenes_are_refused():
    with pytest.raises(ValueError, match="no place for source 2"):
        scene(n_sources=2, min_distance=1)
    with pytest.raises(ValueError, match="pass bem"):
        scene(shift=0.002)
