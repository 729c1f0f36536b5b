"""The gain between grid points."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.spatial.distance import cdist

from ..problem import Problem
from .bases import Projected
from .grid import Grid

N_NODES = 50  # behind one interpolation; a cost limit
MAX_SPACING = 0.016  # m: a coarser grid misses the field's curvature
# These two give an error of 0.3% of the field, at the median held-out cortical point.
WIDTH = 2.0  # of the kernel, over the radius of the nodes
SMOOTHING = 1e-6
N_STENCILS = 1024  # that are kept between fits, at 25 kB each


class SmoothGain:
    """Interpolates the gain, or a projection of it, by radial basis functions.

    SciPy's ``RBFInterpolator`` gives no derivatives, which the fit needs.
    """

    def __init__(self, problem: Problem, values: Projected | None = None) -> None:
        self._problem, self._values = problem, values or problem.gain
        self._shape = self._values[np.zeros(0, int)].shape[1:]
        self._patches: dict[int, tuple[_Stencil, np.ndarray]] = {}

    def __call__(
        self, positions: np.ndarray, nearest: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the gain and its three derivatives, (n, 4, n_orient, n_dims)."""
        if nearest is None:
            nearest = self._problem.grid.tree.query(positions)[1]
        shape = len(positions), 4, *self._shape
        gains = np.reshape(list(map(self._at, positions, nearest.tolist())), shape)
        if self._problem.is_planar:  # or interpolation would invent radial gain
            tangents = np.linalg.eigh(gains[:, :1] @ gains[:, :1].mT)[1][..., 1:]
            return tangents @ tangents.mT @ gains
        return gains

    def _at(self, position: np.ndarray, anchor: int) -> np.ndarray:
        if anchor not in self._patches:
            stencil = _stencil(self._problem.grid, anchor)
            values = self._values[stencil.points].reshape(len(stencil.points), -1)
            self._patches[anchor] = stencil, values
        (_, nodes, width, factor), values = self._patches[anchor]
        offsets = nodes - position
        rows = np.empty((4, len(nodes)))
        rows[0] = kernel = (1 + np.vecdot(offsets, offsets) / width**2) ** -0.5
        rows[1:] = offsets.T * (kernel * kernel * kernel / width**2)
        return dpotrs(factor, rows.T)[0].T @ values


class _Stencil(NamedTuple):
    """The nodes around one point."""

    points: np.ndarray
    nodes: np.ndarray  # their positions, m
    width: float  # of the kernel, m
    factor: np.ndarray  # Cholesky's, of the kernel between them


@lru_cache(N_STENCILS)
def _stencil(grid: Grid, anchor: int) -> _Stencil:
    points = grid.ball(anchor, N_NODES)
    nodes = grid.positions[points]
    squares = cdist(nodes, nodes, "sqeuclidean")
    width = WIDTH * float(np.sqrt(squares[points == anchor].max()))
    kernel = (1 + squares / width**2) ** -0.5 + SMOOTHING * np.eye(len(nodes))
    return _Stencil(points, nodes, width, dpotrf(kernel)[0])


class GridGain:
    """The gain at the nearest point, with no slope, where it cannot be interpolated."""

    def __init__(self, problem: Problem, values: Projected | None = None) -> None:
        self._problem, self._values = problem, values or problem.gain

    def __call__(
        self, positions: np.ndarray, nearest: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the gain and three zeros, (n, 4, n_orient, n_dims)."""
        if nearest is None:
            nearest = self._problem.grid.tree.query(positions)[1]
        return np.pad(self._values[nearest][:, None], [(0, 0), (0, 3), (0, 0), (0, 0)])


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
