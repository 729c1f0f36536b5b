"""The gain between grid points."""

from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ..problem import Problem

N_NODES = 50  # behind one interpolation; a cost limit
MAX_SPACING = 0.016  # m: a coarser grid misses the field's curvature
# These two give an error of 0.3% of the field, at the median held-out cortical point.
WIDTH = 2.0  # of the kernel, over the radius of the nodes
SMOOTHING = 1e-6


class SmoothGain:
    """Interpolates the gain, and its slope, by radial basis functions.

    SciPy's ``RBFInterpolator`` gives no derivatives, which the fit needs.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._patches: dict[int, tuple[np.ndarray, float, np.ndarray]] = {}

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """Return the gain and its three derivatives, (n, 4, n_orient, n_dims)."""
        gains = np.empty((len(positions), 4, *self._problem.gain.shape[1:]))
        for k, anchor in enumerate(self._problem.grid.tree.query(positions)[1]):
            nodes, width, coefficients = self._patch(anchor)
            offsets = (positions[k] - nodes) / width
            kernel = (1 + np.vecdot(offsets, offsets)) ** -0.5
            rows = np.empty((4, len(nodes)))
            rows[0], rows[1:] = kernel, offsets.T * (kernel**3 / -width)
            gains[k] = (rows @ coefficients).reshape(gains.shape[1:])
        if self._problem.is_planar:  # or interpolation would invent radial gain
            tangents = np.linalg.eigh(gains[:, :1] @ gains[:, :1].mT)[1][..., 1:]
            return tangents @ tangents.mT @ gains
        return gains

    def _patch(self, anchor: int) -> tuple[np.ndarray, float, np.ndarray]:
        if anchor not in self._patches:
            points = self._problem.grid.ball(anchor, N_NODES)
            nodes = self._problem.positions[points]
            squares = cdist(nodes, nodes, "sqeuclidean")
            width = WIDTH * np.sqrt(squares[points == anchor].max())
            kernel = (1 + squares / width**2) ** -0.5 + SMOOTHING * np.eye(len(nodes))
            values = self._problem.gain[points].reshape(len(points), -1)
            self._patches[anchor] = nodes, width, np.linalg.inv(kernel) @ values
        return self._patches[anchor]


class GridGain:
    """The gain at the nearest point, with no slope, where it cannot be interpolated."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """Return the gain and three zeros, (n, 4, n_orient, n_dims)."""
        gains = self._problem.gain[self._problem.grid.tree.query(positions)[1]]
        return np.pad(gains[:, None], [(0, 0), (0, 3), (0, 0), (0, 0)])


Gain: TypeAlias = SmoothGain | GridGain


def gain_at(problem: Problem, positions: np.ndarray) -> np.ndarray:
    """Return the gain at any places, (n, n_orient, n_dims), as smooth as it can be."""
    gaps = problem.grid.tree.query(positions)[0]
    is_smooth = gaps.max() < problem.grid.reach and not why_not_smooth(problem)
    return (SmoothGain if is_smooth else GridGain)(problem)(positions)[:, 0]


def why_not_smooth(problem: Problem) -> str | None:
    """Say why the gain cannot be interpolated, if so."""
    if problem.is_fixed:
        return "the forward has fixed orientations"
    if len(problem.gain) < N_NODES or problem.grid.spacing > MAX_SPACING:
        return "the forward's points are too few or too far apart"
    points = np.arange(0, len(problem.gain), -(-len(problem.gain) // 50))
    first, second = problem.gain[problem.grid.around(points, 2).T]
    norms = np.linalg.norm(first, axis=(1, 2)) * np.linalg.norm(second, axis=(1, 2))
    if np.median(np.sum(first * second, axis=(1, 2)) - 0.7 * norms) <= 0:
        return "the gain does not vary smoothly from point to point"
    return None
