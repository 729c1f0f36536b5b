"""The way between a person's head and the template's scalp."""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..fsaverage import TEMPLATE_TRANS
from .electrodes import Positions, fit_sphere, match_layout
from .template import template_surface

# m, on average. Standard layouts lie half as far from the scalp, and measured caps
# up to 20 mm from their standard places.
OFF_SCALP, MISPLACED = 0.01, 0.03
SAME_SIZE = 0.1  # adults' heads are within this of the template's
ROUND = 0.01  # of the radius: a real head departs from a sphere by several times this
EXACT = 0.001  # m: no measurement agrees so well with a layout, or with its own mirror
MIN_WARP = 18  # points: twice the parameters of a warp
# What a warp expects: the scatter of points about the scalp and of the fiducials, in
# m; then the rotation in radians; then how much the three axes differ in scale.
SCATTER, SHIFT, TILT, STRETCH = 0.005, 0.005, 0.05, 0.05


class Scalp:
    """The template's scalp, in its head coordinates."""

    def __init__(self) -> None:
        head = template_surface("head")
        to_head = mne.transforms.invert_transform(mne.read_trans(TEMPLATE_TRANS))
        self.points = apply_trans(to_head, head["rr"])
        self.normals = apply_trans(to_head, head["nn"], move=False)
        self._tree = KDTree(self.points)

    def heights(self, places: np.ndarray) -> np.ndarray:
        """Return how far above the scalp each place lies."""
        nearest = self._tree.query(places)[1]
        return np.vecdot(places - self.points[nearest], self.normals[nearest])

    def project(self, places: np.ndarray) -> np.ndarray:
        """Return the nearest places on the scalp."""
        nearest = self._tree.query(places)[1]
        return places - self.heights(places)[:, None] * self.normals[nearest]


def is_nominal(positions: Positions) -> bool:
    """Tell a cap's catalogue positions from those measured on a head."""
    points = np.array(list(positions.values()))
    mirrored = KDTree(points).query(points * [-1, 1, 1])[0]
    if _is_round(points) or np.median(mirrored) < EXACT:
        return True
    if (match := match_layout(positions)) is None:
        return False
    gaps = apply_trans(_affine(match.ours, match.theirs), match.ours) - match.theirs
    return bool(np.median(np.linalg.norm(gaps, axis=1)) < EXACT)


def align(positions: Positions, scalp: Scalp) -> np.ndarray | None:
    """Return the affine that brings a cap onto the template; None if it fits as is."""
    points, match = np.array(list(positions.values())), match_layout(positions)

    def fits(scale: float) -> bool:
        if np.abs(scalp.heights(scale * points)).mean() > OFF_SCALP:
            return False
        if match is None:
            return True
        gaps = scalp.project(scale * match.ours) - scalp.project(match.theirs)
        return not _is_round(points) and np.linalg.norm(gaps, axis=1).mean() < MISPLACED

    scale = _size_ratio(points, scalp)
    if fits(1) and abs(scale - 1) < SAME_SIZE:
        return None
    if fits(scale):
        return np.diag([scale, scale, scale, 1])
    if match is None:
        return _affine(points, _by_shape(points, scalp))
    return _affine(match.ours, scalp.project(match.theirs))


def fit_warp(points: np.ndarray, scalp: Scalp, start: np.ndarray | None) -> np.ndarray:
    """Return the affine from a digitised head to the template's.

    It refines ``start`` by a shift, a rotation, and a scale for each axis. A head is
    nearly round, so the priors keep it from turning away from its fiducials.
    """
    if start is None:
        start = np.diag([*[_size_ratio(points, scalp)] * 3, 1])
    points = apply_trans(start, points)
    # Neighbours err together, so that many points weigh no more than a few dozen.
    scatter = SCATTER * np.sqrt(max(len(points) / (2 * MIN_WARP), 1))

    def affine(change: np.ndarray) -> np.ndarray:
        turn = Rotation.from_rotvec(TILT * change[3:6]).as_matrix()
        linear = np.exp(STRETCH * change[6:, None]) * turn
        return np.vstack([np.c_[linear, SHIFT * change[:3]], [0, 0, 0, 1]])

    def cost(change: np.ndarray) -> np.ndarray:
        heights = scalp.heights(apply_trans(affine(change), points))
        return np.r_[heights / scatter, change]

    return affine(least_squares(cost, np.zeros(9), loss="soft_l1").x) @ start


def _is_round(points: np.ndarray) -> bool:
    centre, radius = fit_sphere(points)
    return bool(np.std(np.linalg.norm(points - centre, axis=1)) < ROUND * radius)


def _affine(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    rows = np.linalg.lstsq(np.c_[ours, np.ones(len(ours))], theirs)[0].T
    return np.vstack([rows, [0, 0, 0, 1]])


def _size_ratio(points: np.ndarray, scalp: Scalp) -> float:
    """Scale about the origin, which the fiducials put in the same place of any head."""
    sizes = [np.linalg.norm(part, axis=1).mean() for part in (scalp.points, points)]
    fit = least_squares(
        lambda scale: scalp.heights(scale * points), sizes[0] / sizes[1]
    )
    return float(fit.x[0])


def _by_shape(points: np.ndarray, scalp: Scalp) -> np.ndarray:
    """Scale and shift a cap onto the scalp, from where their spheres coincide."""
    centre, radius = fit_sphere(points)
    middle, size = fit_sphere(scalp.points[scalp.points[:, 2] > 0])
    offsets = (points - centre) * size / radius

    def moved(change: np.ndarray) -> np.ndarray:
        return middle + change[:3] + offsets * (1 + change[3:] / size)

    def cost(change: np.ndarray) -> np.ndarray:
        # Without the second part, the cap could shrink to a point of the scalp.
        return np.r_[scalp.heights(moved(change)), change]

    return moved(least_squares(cost, np.zeros(6)).x)
