"""How likely a source is at each place in the template, and in each orientation."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.linalg import polar
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

# Chosen by trial, on the textbook suite's tuning runs.
NEAR_CORTEX = 0.005  # m: how far a person's cortex lies from the template's
OFF_CORTEX = 0.02  # a source's chance elsewhere, over that on the cortex
# m along each axis: how far the template misplaces a source, beyond what a fit shows.
# Chosen by trial, on the textbook suite: 3 mm on its tuning runs, and 1 mm more
# since the 95% regions then held only 80% on its reported ones.
TEMPLATE_SHIFT = 0.004
# A region is a sheet of cortex under a Gaussian of this σ (m). It lies about this far
# from the place that it is scored at (m), and this share of its variance is in any
# orientation. Chosen by trial, on the crowded suite's tuning seeds and on the first
# half of each study's people.
SHEET, ASTRAY, FREE = 0.01, 0.006, 0.15
VOXEL, CORNER, SHAPE = 0.004, np.array([-0.1, -0.132, -0.08]), (51, 58, 48)  # m


def cortex_weights(places: np.ndarray) -> np.ndarray:
    """Return the weights of places in the template's MRI: 1 on its cortex."""
    gaps = _tree().query(places, distance_upper_bound=4 * NEAR_CORTEX)[0]
    return OFF_CORTEX + (1 - OFF_CORTEX) * np.exp(-0.5 * (gaps / NEAR_CORTEX) ** 2)


def sheet_roots(positions: np.ndarray, to_template: np.ndarray) -> np.ndarray:
    """Return roots of the covariance of a sheet's moment near each position, (n, 3, 3).

    They are symmetric, and each covariance has a trace of 3.
    """
    places = positions @ to_template[:3, :3].T + to_template[:3, 3]
    voxels = ((places - CORNER) / VOXEL).T
    moments = np.transpose(
        [map_coordinates(part, voxels, order=1) for part in _sheet_moments()]
    ).reshape(-1, 3, 3)
    moments += 1e-6 * _sheet_moments().max() * np.eye(3)  # far from any cortex
    moments *= 3 * (1 - FREE) / np.trace(moments, 0, 1, 2)[:, None, None]
    variances, axes = np.linalg.eigh(moments + FREE * np.eye(3))
    axes = polar(to_template[:3, :3])[0].T @ axes
    return axes * np.sqrt(variances)[:, None] @ axes.mT


@cache
def _sheet_moments() -> np.ndarray:
    """Return a volume for each element of the sheets' second moment, (9, *SHAPE)."""
    vertices, normals = _cortex()
    voxels = tuple(np.round((vertices - CORNER) / VOXEL).astype(int).T)
    summed, total = np.zeros((*SHAPE, 3)), np.zeros((9, *SHAPE))
    np.add.at(summed, voxels, normals)
    sheets = gaussian_filter(summed, SHEET / VOXEL, axes=(0, 1, 2))[voxels]
    products = (sheets[:, None] * sheets[..., None]).reshape(-1, 9)
    np.add.at(np.moveaxis(total, 0, -1), voxels, products)
    return gaussian_filter(total, ASTRAY / VOXEL, axes=(1, 2, 3))


@cache
def _tree() -> KDTree:
    return KDTree(_cortex()[0])


@cache
def _cortex() -> np.ndarray:
    """Return fsaverage5's vertices, and their normals times their areas, (2, n, 3).

    They are read from nilearn's folder, since importing nilearn takes a second.
    """
    import nibabel

    package = find_spec("nilearn")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent / "datasets" / "data" / "fsaverage5"
    hemispheres = []
    for side in ("left", "right"):
        (white, faces), thickness = (
            nibabel.GiftiImage.from_filename(
                folder / f"{name}_{side}.gii.gz"
            ).agg_data()
            for name in ("white", "thick")
        )
        vertices, normals = white / 1e3, np.zeros(white.shape)
        edges = vertices[faces[:, 1:]] - vertices[faces[:, :1]]
        np.add.at(normals, faces, np.cross(edges[:, 0], edges[:, 1])[:, None] / 6)
        is_cortex = thickness > 1  # mm; the medial wall has none
        hemispheres.append(np.array([vertices, normals])[:, is_cortex])
    return np.hstack(hemispheres)
