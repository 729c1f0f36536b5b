"""The directions in which each point can be seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...noise.algebra import compress, reciprocal

# Of a point's strongest direction. In a sphere, float32 gains leave the silent
# radial direction near 1e-7; in a real head it is rarely under 1e-2.
SILENT_DIRECTION = 1e-3
SILENT_POINT = 1e-6  # of the median point: the rounding of single precision
# Radial currents give MEG a fifth of the field of tangential ones. A direction so
# weak gets half the prior power, or noise would turn into large currents along it.
WEAK_DIRECTION = 0.2


@dataclass(frozen=True, eq=False)
class Bases:
    """Fields that span each point's gain. Those of silent directions are zero."""

    vectors: np.ndarray  # (n_points, n_orient, n_dims)
    moments: np.ndarray  # (n_points, n_orient, n_orient): each field's current

    def currents(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Turn weights of the fields, (n, n_orient, n_times), into currents."""
        return self.moments[points].mT @ weights

    @property
    def strengths(self) -> np.ndarray:
        """The gain along each direction, if the fields are unit vectors."""
        return reciprocal(np.linalg.norm(self.moments, axis=2))

    @cached_property
    def single(self) -> np.ndarray:
        """The fields in single precision, (n_orient, n_points, n_dims), for scans."""
        return np.ascontiguousarray(self.vectors.swapaxes(0, 1), np.float32)

    def regularized(self) -> "Bases":
        """Scale down the fields of directions that the sensors barely see."""
        relative = self.strengths * reciprocal(self.strengths[:, :1])
        scales = (relative / np.hypot(relative, WEAK_DIRECTION))[..., None]
        return Bases(self.vectors * scales, self.moments * scales)


def orthonormalize(gain: np.ndarray) -> Bases:
    """Find each point's singular vectors, strongest first."""
    power, axes = np.linalg.eigh(gain @ gain.mT)
    strengths = np.sqrt(np.maximum(power[:, ::-1], 0))
    floor = np.maximum(
        SILENT_DIRECTION * strengths[:, :1], SILENT_POINT * np.median(strengths[:, 0])
    )
    scales = reciprocal(strengths * (strengths > floor))
    moments = axes.mT[:, ::-1] * scales[..., None]
    return Bases(moments @ gain, moments)


def transform(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply every point's fields by one matrix, in a single product."""
    flat = vectors.reshape(-1, vectors.shape[-1]) @ matrix
    return flat.reshape(*vectors.shape[:-1], matrix.shape[1])


class Projected:
    """A gain times a matrix, computed only for the points that are asked for."""

    def __init__(self, gain: np.ndarray, matrix: np.ndarray) -> None:
        self._gain, self._matrix = gain, np.ascontiguousarray(matrix)
        self._values = np.empty((*gain.shape[:2], matrix.shape[1]))
        self._is_known = np.zeros(len(gain), bool)

    def __getitem__(self, points: np.ndarray) -> np.ndarray:
        if len(new := points[~self._is_known[points]]):
            self._values[new] = transform(self._gain[new], self._matrix)
            self._is_known[new] = True
        return self._values[points]


def principal_courses(data: np.ndarray, n_components: int | None = None) -> np.ndarray:
    """Return the leading right singular vectors as rows; by default all."""
    return np.linalg.qr(data.T @ compress(data)[:, :n_components])[0].T
