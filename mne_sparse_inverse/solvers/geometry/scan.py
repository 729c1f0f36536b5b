"""The algebra of one more dipole, at every location at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .bases import Bases

RIDGE = 1e-6  # the rounding of single precision: less of a direction is none of it


@dataclass(frozen=True, eq=False)
class Pick:
    """A dipole on the grid."""

    point: int
    weights: np.ndarray  # (n_orient,): of the point's basis, with norm 1
    topography: np.ndarray  # (n_dims,)
    energy: float = 0.0  # that it explained when it was picked


class Scanner:
    """Fits a dipole at every point to what the sources found so far leave.

    Arrays keep the points on their last axis, where small matrices are handled
    many times faster by plain arithmetic than by stacked LAPACK calls. Given
    :class:`Bases` and not their vectors, it ranks the points in single precision.
    """

    def __init__(self, bases: Bases | np.ndarray, data: np.ndarray) -> None:
        # (n_points, n_orient, n_dims), orthonormal
        self.vectors = bases.vectors if isinstance(bases, Bases) else bases
        self._single = bases.single if isinstance(bases, Bases) else None
        self.data = data  # (n_dims, n_columns)
        self._seen = self._overlap(data.T)
        self._overlaps: dict[bytes, np.ndarray] = {}

    def projections(self, found: list[np.ndarray]) -> np.ndarray:
        """Return the data in each point's basis, made orthogonal to ``found``.

        The shape is (n_columns, n_orient, n_points).
        """
        if not found:
            return self._seen
        span, mixing = _span(found)
        cached = self._cached_overlaps(found)
        precision = self._seen.dtype
        shared = np.tensordot(mixing.astype(precision), cached, 1)
        seen = np.tensordot(-(span @ self.data).T.astype(precision), shared, 1)
        seen += self._seen
        # Gram-Schmidt on each point's basis, through its metric.
        metric = -np.einsum("kin,kjn->ijn", shared, shared)
        for i in range(len(metric)):
            norm = np.sqrt(np.maximum(metric[i, i] + 1, 0) + RIDGE)
            seen[:, i] /= norm
            overlap = metric[i, i + 1 :] / norm
            seen[:, i + 1 :] -= overlap * seen[:, i, None]
            metric[i + 1 :, i + 1 :] -= overlap[:, None] * overlap
        return seen

    def energies(self, found: list[np.ndarray], rotates: bool = False) -> np.ndarray:
        """Return the energy that one more dipole explains, at each point."""
        seen = self.projections(found)
        if rotates:
            return np.einsum("cin,cin->n", seen, seen)
        return largest_eigenvalue(np.einsum("cin,cjn->ijn", seen, seen))

    def best(self, found: list[np.ndarray]) -> Pick:
        """Return the dipole that explains most of what ``found`` leave."""
        return self.orient(int(self.energies(found).argmax()), found)

    def orient(self, point: int, found: list[np.ndarray]) -> Pick:
        """Return the best dipole at one point."""
        basis = rest = self.vectors[point]
        if found:
            span = _span(found)[0]
            rest = basis - basis @ span.T @ span
        seen = rest @ self.data
        metric = rest @ rest.T + RIDGE * np.eye(len(rest))
        energies, axes = eigh(seen @ seen.T, metric)
        weights = axes[:, -1] / np.linalg.norm(axes[:, -1])
        return Pick(point, weights, weights @ basis, energies[-1])

    def relocate(
        self,
        picks: list[Pick],
        found: list[np.ndarray],
        *,
        move: bool = True,
        max_sweeps: int = 8,
    ) -> list[Pick]:
        """Refit each dipole in turn, given the others, until none moves.

        With ``move=False`` the dipoles only turn, in every sweep.
        """
        picks = list(picks)
        n_settled = 0
        for turn in range(max_sweeps * len(picks)):
            k = turn % len(picks)
            others = found + topographies(picks[:k] + picks[k + 1 :])
            point = picks[k].point
            picks[k] = self.best(others) if move else self.orient(point, others)
            n_settled = n_settled + 1 if picks[k].point == point else 0
            if move and n_settled >= len(picks):
                break
        return picks

    def _overlap(self, fields: np.ndarray) -> np.ndarray:
        n_points, n_orient, n_dims = self.vectors.shape
        if self._single is not None:
            flat = fields.astype(np.float32) @ self._single.reshape(-1, n_dims).T
            return flat.reshape(-1, n_orient, n_points)
        flat = fields @ self.vectors.reshape(-1, n_dims).T
        return np.ascontiguousarray(flat.reshape(-1, n_points, n_orient).mT)

    def _cached_overlaps(self, fields: list[np.ndarray]) -> list[np.ndarray]:
        keys = [field.tobytes() for field in fields]
        new = {
            key: field for key, field in zip(keys, fields) if key not in self._overlaps
        }
        if new:
            self._overlaps |= zip(new, self._overlap(np.array(list(new.values()))))
        return [self._overlaps[key] for key in keys]


def topographies(picks: list[Pick]) -> list[np.ndarray]:
    """Return the dipoles' fields."""
    return [pick.topography for pick in picks]


def largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Solve symmetric 1 × 1 or 3 × 3 matrices, stacked on the last axis."""
    if len(matrices) == 1:
        return matrices[0, 0]
    mean = np.trace(matrices) / 3
    centred = matrices - mean * np.eye(3, dtype=mean.dtype)[..., None]
    radius = np.sqrt(np.einsum("ijn,ijn->n", centred, centred) / 6)
    (a, b, c), (_, d, e), (_, _, f) = centred / np.where(radius > 0, radius, 1)
    determinant = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
    return mean + 2 * radius * np.cos(np.arccos(np.clip(determinant / 2, -1, 1)) / 3)


def _span(found: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal rows that span the fields, and the mixing that makes them."""
    left, sizes, span = np.linalg.svd(np.array(found), full_matrices=False)
    kept = sizes > 1e-7 * sizes[0]
    return span[kept], (left[:, kept] / sizes[kept]).T
