"""A sample of the fields that dipoles produce, along which noise is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .algebra import reciprocal, spectrum, unit_rows

N_POINTS = 250  # a cost limit; they lie about 20 mm apart
N_SUMMED = 1000  # points whose dipoles stand for all in a sum; a cost limit
REACHED, VISIBLE = 0.95, 0.9999  # of the average dipole's power
GOLDEN = (1 + 5**0.5) / 2
# The six axes of an icosahedron: no orientation is over 37° from one of them.
AXES = np.array([np.roll([0, s, GOLDEN], k) for k in range(3) for s in (1, -1)])


@dataclass(frozen=True, eq=False)
class Probes:
    """Unit fields of dipoles all over the source space."""

    fields: np.ndarray  # (n_probes, n_dims)
    axes: np.ndarray  # (n_dims, n_dims): their principal axes, as rows
    power: np.ndarray  # (n_dims,): their mean power along each; it sums to 1

    @cached_property
    def average(self) -> np.ndarray:
        """Rows whose summed energy is the mean energy along the fields."""
        return np.sqrt(self.power)[:, None] * self.axes

    @property
    def visible(self) -> np.ndarray:
        """Orthonormal rows that span all but a trace of what dipoles produce."""
        return self.axes[: 1 + np.searchsorted(np.cumsum(self.power), VISIBLE)]

    @property
    def reached(self) -> np.ndarray:
        """Orthonormal rows that span nearly all that dipoles produce."""
        return self.axes[: 1 + np.searchsorted(np.cumsum(self.power), REACHED)]

    @property
    def unreached(self) -> np.ndarray:
        """Orthonormal rows: the half of the dimensions that dipoles reach least."""
        return self.axes[max(len(self.reached), (len(self.axes) + 1) // 2) :]


def thin(points: np.ndarray, count: int = N_POINTS) -> np.ndarray:
    """Thin the first axis to at most ``count``, out of step with any lattice."""
    if len(points) <= count:
        return points
    return points[np.unique((np.arange(count) * GOLDEN % 1 * len(points)).astype(int))]


def gain_moment(gain: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the covariance of random dipoles whose variances are these weights."""
    points = thin(np.arange(len(gain)), N_SUMMED)
    fields = gain[points] * np.sqrt(weights[points])[:, None, None]
    fields = fields.reshape(-1, gain.shape[2])
    return fields.T @ fields


def point_bases(gain: np.ndarray) -> np.ndarray:
    """Return orthonormal fields that span each point's gain; silent ones are zero."""
    power, axes = np.linalg.eigh(gain @ gain.mT)
    power = power * (power > 1e-6 * power[:, -1:])  # as radial currents are for MEG
    return (axes * reciprocal(np.sqrt(power))[:, None]).mT @ gain


def probe_fields(gain: np.ndarray) -> np.ndarray:
    """Return unit fields in several orientations at each point of a whitened gain."""
    bases = point_bases(gain)
    fields = (AXES @ bases if gain.shape[1] == 3 else bases).reshape(-1, gain.shape[2])
    return unit_rows(fields[fields.any(axis=1)])


def make_probes(gain: np.ndarray) -> Probes:
    """Sample a whitened gain, (n_points, n_orient, n_dims)."""
    fields = probe_fields(thin(gain))
    if not len(fields):
        fields = np.eye(gain.shape[2])
    power, axes = spectrum(fields.T @ fields / len(fields))
    return Probes(fields, axes.T, np.maximum(power, 0))
