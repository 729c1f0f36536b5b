"""What the methods share that reweight a minimum-norm image until it is focal."""

from dataclasses import dataclass

import numpy as np

from ...noise.algebra import reciprocal
from ..geometry.bases import SILENT_DIRECTION, Bases, transform
from ..problem import Problem

ACTIVE_POWER = 0.005  # of the largest: where Popescu et al. look for convergence


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The points still in play, with fields of unit size for their directions."""

    points: np.ndarray  # (n,)
    vectors: np.ndarray  # (n, n_orient, n_dims)

    def covariance(self, power: np.ndarray) -> np.ndarray:
        """Return L P Lᵀ for a power of each point, or of each direction."""
        scaled = self.vectors * np.sqrt(power)[..., None]
        flat = scaled.reshape(-1, scaled.shape[-1])
        return flat.T @ flat

    def image(self, power: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return P Lᵀ times the fields."""
        return power[..., None] * transform(self.vectors, fields)

    def prune(self, power: np.ndarray, floor: float) -> tuple["Dictionary", np.ndarray]:
        """Drop the points whose power has died; return the rest, and their mask."""
        totals = power.sum(axis=1)
        alive = totals >= floor * totals.max()
        if alive.mean() > 0.9:  # not worth a copy
            return self, np.ones_like(alive)
        return Dictionary(self.points[alive], self.vectors[alive]), alive


def whole(bases: Bases) -> Dictionary:
    """Put every point in play."""
    return Dictionary(np.arange(len(bases.vectors)), bases.vectors)


def unit_bases(problem: Problem, tie_orientations: bool) -> Bases:
    """Return the affine space: fields of about unit norm at every depth."""
    if tie_orientations:
        return problem.bases.regularized()
    axes = np.ones((len(problem.gain), 1, 1)) if problem.is_fixed else _axes(problem)
    fields = axes @ problem.gain
    norms = np.linalg.norm(fields, axis=2, keepdims=True)
    strongest = problem.bases.strengths[:, :1, None]
    scales = reciprocal(
        norms * (norms > SILENT_DIRECTION * strongest) * (strongest > 0)
    )
    return Bases(fields * scales, axes * scales)


def image_power(image: np.ndarray, tie_orientations: bool) -> np.ndarray:
    """Return the mean power of each point, (n, 1), or of each direction."""
    power = np.einsum("nit,nit->ni", image, image) / image.shape[2]
    return power.mean(axis=1, keepdims=True) if tie_orientations else power


def first_image(bases: Bases, data: np.ndarray, init: str) -> np.ndarray:
    """Return the matched filter (eq. 11) or a minimum norm (eq. 34), in ``bases``.

    The equations are those of Popescu et al.
    """
    if init == "matched":
        return transform(bases.vectors, data)
    prior = bases.strengths**2 if init == "mne" else np.ones((len(bases.vectors), 1))
    dictionary = whole(bases)
    covariance = dictionary.covariance(prior)
    ridge = np.trace(covariance) / len(data) / np.mean(data**2)
    weighted = np.linalg.solve(covariance + ridge * np.eye(len(data)), data)
    return dictionary.image(prior, weighted)


def point_power(bases: Bases, points: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Return the power of the current at every point, in play or not."""
    power = np.zeros(len(bases.vectors))
    power[points] = np.sum(bases.currents(points, image) ** 2, axis=(1, 2))
    return power


def has_settled(previous: np.ndarray, power: np.ndarray, tol: float) -> bool:
    """Apply the stopping rule of Popescu et al. (section III.B)."""
    active = (previous > ACTIVE_POWER * previous.max()) | (
        power > ACTIVE_POWER * power.max()
    )
    change = np.abs(power[active] - previous[active]).sum()
    return bool(change < tol * previous[active].sum())


def _axes(problem: Problem) -> np.ndarray:
    """Return φ, θ and the radius about the head's centre, at each point."""
    x, y, z = (problem.positions - _centre(problem)).round(6).T + 0.0
    phi, theta = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
    along_phi = np.column_stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
    radial = np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
    return np.stack([along_phi, np.cross(along_phi, radial), radial], axis=1)


def _centre(problem: Problem) -> np.ndarray:
    """Find where a sphere's silent directions meet, else the middle of the points."""
    middle = (problem.positions.min(axis=0) + problem.positions.max(axis=0)) / 2
    strengths = problem.bases.strengths
    planar = np.count_nonzero(strengths, axis=1) == 2
    if planar.mean() < 0.5:
        return middle
    tangents = (problem.bases.moments * strengths[..., None])[planar, :2]
    offsets = np.einsum("nij,nj->ni", tangents, problem.positions[planar] - middle)
    return middle + np.linalg.lstsq(tangents.reshape(-1, 3), offsets.ravel(), 1e-4)[0]
