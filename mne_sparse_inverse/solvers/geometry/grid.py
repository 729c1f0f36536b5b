"""Which source points are neighbours."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

REACH = 1.8  # grid steps: past a cube's diagonal (1.73), short of two steps
MAX_REACH = 0.035  # m: points farther apart are separate places, however few


class Grid:
    """The geometry of a source space, be it a lattice, a cortex or a few points."""

    def __init__(self, positions: np.ndarray) -> None:
        self.positions = positions
        self.tree = KDTree(positions)

    @cached_property
    def spacing(self) -> float:
        """The typical step, in metres; infinite for a single point."""
        distances = self.tree.query(self.positions, [2, 5])[0]
        nearest, fourth = np.median(distances, axis=0)
        # On a folded cortex the very nearest point understates the step.
        return float(min(fourth, 1.4 * nearest))

    @cached_property
    def hull(self) -> np.ndarray | None:
        """The planes around the points, as rows of a normal and an offset."""
        try:
            return ConvexHull(self.positions).equations
        except QhullError:  # the points lie in one plane
            return None

    def heights(self, positions: np.ndarray) -> np.ndarray:
        """Return how far outside the hull positions lie; negative inside it."""
        if self.hull is None:
            return np.full(len(positions), -np.inf)
        return np.max(positions @ self.hull[:, :3].T + self.hull[:, 3], axis=1)

    @property
    def reach(self) -> float:
        """The largest distance between neighbours, in metres."""
        return min(REACH * self.spacing, MAX_REACH)

    def nearest(self, position: np.ndarray) -> int:
        """Return the point nearest to a position."""
        return int(self.tree.query(position)[1])

    def around(self, point: int | np.ndarray, count: int) -> np.ndarray:
        """Return the nearest points to one point or several, itself first."""
        ranks = np.arange(min(count, len(self.positions))) + 1
        return self.tree.query(self.positions[point], ranks)[1]

    def ball(self, point: int, count: int) -> np.ndarray:
        """Return at least ``count`` nearest points, with all that tie for the last."""
        centre = self.positions[point]
        radius = self.tree.query(centre, [min(count, len(self.positions))])[0][0]
        return np.sort(self.tree.query_ball_point(centre, radius * (1 + 1e-4)))

    def pairs(self, points: np.ndarray) -> np.ndarray:
        """Return the pairs of neighbours, as indices into ``points``."""
        tree = KDTree(self.positions[points])
        return tree.query_pairs(self.reach, output_type="ndarray")

    def peaks(self, scores: np.ndarray) -> np.ndarray:
        """Return the points that no neighbour outscores, best first."""
        pairs = self.pairs(np.arange(len(scores)))
        is_peak = scores > 0
        is_peak[pairs[np.arange(len(pairs)), scores[pairs].argmin(axis=1)]] = False
        peaks = np.flatnonzero(is_peak)
        return peaks[np.argsort(-scores[peaks])]


def grid_of(positions: np.ndarray) -> Grid:
    """Return the grid of some points, which the fits of one source space share."""
    return _grid_of(np.asarray(positions, float).tobytes())


@lru_cache(2)
def _grid_of(coordinates: bytes) -> Grid:
    return Grid(np.frombuffer(coordinates).reshape(-1, 3))
