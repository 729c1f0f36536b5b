import numpy as np
import pytest

from mne_sparse_inverse.solvers.imaging.controlled_support import (
    line_search,
    stabilizers,
)
from scenes import PEAKS, PLACES, grid_forward, off_grid_case


@pytest.mark.parametrize(("n_pixels", "n_active"), [(100, 4), (400, 16)])
def test_stabilizers_of_equation_13(n_pixels, n_active):
    power = np.r_[np.full(n_active, 7.0), np.zeros(n_pixels - n_active)]
    assert stabilizers(power, n_pixels) == pytest.approx((0.04, 1))


@pytest.mark.parametrize("printed", [{}, {"tie_orientations": False, "depth": 0}])
@pytest.mark.parametrize("tmax", [PEAKS[0], 0.1])
def test_given_misfit_is_what_is_left(case, tmax, printed):
    options = {"misfit": 0.2, "tmin": PEAKS[0], "tmax": tmax, **printed}
    assert case.solve("controlled_support", **options).gof == pytest.approx(80, abs=0.5)


def test_larger_support_gives_a_wider_image(case):
    sizes = [
        np.sum(
            case.solve("controlled_support", support=a, refit=False).stc.data.max(1)
            > 1e-10
        )
        for a in (0.001, 0.05, 0.3)
    ]
    assert sizes[0] < sizes[1] < sizes[2]


def test_centroids_lie_between_the_voxels():
    forward, errors = grid_forward(step=0.008), []
    offsets = np.random.default_rng(0).uniform(-0.004, 0.004, (48, 1, 3))
    for seed, place in enumerate(PLACES[:1] + offsets):
        found = off_grid_case(place, forward, seed=seed).solve("controlled_support")
        options = found.positions, forward["source_rr"]
        errors.append(
            [np.linalg.norm(found - place, axis=1).min() for found in options]
        )
    ours, nearest = np.mean(errors, axis=0)
    assert ours < 0.8 * nearest


def test_line_search_shortens_only_a_step_that_raises_the_objective():
    def cost(x):
        return float((x[0] - 1) ** 2)

    assert line_search(cost, np.zeros(1), np.array([1.5])) == 1.5
    assert line_search(cost, np.zeros(1), np.array([4.0])) == pytest.approx(1, abs=0.1)
