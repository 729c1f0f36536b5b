"""The model of a set of dipoles, expanded to first order in its parameters.

The parameters are an array with a row for each dipole: its place, its moment and its
time course.
"""

from dataclasses import dataclass, replace

import numpy as np

from .prior import Terms
from .sets import Dipoles

WIDEST = 0.04  # m: no position is less certain than the brain is wide


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each parameter changes the data by one field times one time course."""

    fields: np.ndarray  # (n_parameters, n_dims)
    courses: np.ndarray  # (n_parameters, n_columns)
    free: np.ndarray  # (n_parameters, n_free): the changes that the ties allow
    curvature: np.ndarray  # (n_free, n_free): of half the cost
    pull: np.ndarray  # (n_free,): its slope downhill


class Layout:
    """Where the parameters of one set lie, and which of them are free."""

    def __init__(self, dipoles: Dipoles, terms: Terms, moves: np.ndarray) -> None:
        (n, n_orient), n_columns = dipoles.moments.shape, dipoles.courses.shape[1]
        n_moves, n_each = moves.shape[2], n_orient + n_columns - 1
        self.dipoles, self.terms, self.moves = dipoles, terms, moves
        self.start = np.hstack([dipoles.positions, dipoles.moments, dipoles.courses])
        self.moments, self.courses = slice(3, 3 + n_orient), slice(3 + n_orient, None)
        rows = np.arange(n)[:, None]
        own = n_moves + n_each * rows + np.arange(n_each)
        self._free = np.zeros((*self.start.shape, n_moves + n * n_each))
        self._free[:, :3, :n_moves] = moves
        self._free[rows, self.moments, own[:, :n_orient]] = np.eye(n_orient)
        self._turns = rows, self.courses, own[:, n_orient:]
        self._identity = np.eye(n_columns)
        # A flat prior still bounds a place to the brain, and a course to its sphere.
        each = [0] * n_orient + [n_columns] * (n_columns - 1)
        self._bounds = np.diag([WIDEST**-2] * n_moves + each * n)

    def as_dipoles(self, values: np.ndarray) -> Dipoles:
        """Return the set with other parameters."""
        return replace(
            self.dipoles,
            positions=values[:, :3],
            moments=values[:, self.moments],
            courses=values[:, self.courses],
        )

    def signal(self, values: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the data that the dipoles make, (n_dims, n_columns)."""
        fields = (values[:, None, self.moments] @ gains[:, 0])[:, 0]
        return fields.T @ values[:, self.courses]

    def expand(
        self,
        values: np.ndarray,
        gains: np.ndarray,
        residual: np.ndarray,
        weights: np.ndarray,
    ) -> Expansion:
        """Expand the misfit, whose columns have these weights, and the prior."""
        own = values[:, None, None, self.moments] @ gains
        fields = np.empty((*values.shape, len(residual)))
        fields[:, :3], fields[:, self.moments] = own[:, 1:, 0], gains[:, 0]
        fields[:, self.courses] = own[:, 0]
        courses = np.empty((*values.shape, len(weights)))
        courses[:] = values[:, None, self.courses]
        courses[:, self.courses] = self._identity
        fields, courses = (part.reshape(values.size, -1) for part in (fields, courses))
        weighted = courses * weights
        rows, misses = self.terms.linearised(values.ravel())
        curvature = (fields @ fields.T) * (weighted @ courses.T) + rows.T @ rows
        pull = np.vecdot(fields @ residual, weighted) + misses @ rows
        free = self._directions(values[:, self.courses])
        curvature = free.T @ curvature @ free + self._bounds
        return Expansion(fields, courses, free, curvature, pull @ free)

    def _directions(self, courses: np.ndarray) -> np.ndarray:
        # Householder's reflection gives the directions in which a unit course can turn.
        normals = courses.copy()
        normals[:, 0] += np.copysign(1, normals[:, 0])
        scaled = normals[:, 1:] * (2 / np.vecdot(normals, normals))[:, None]
        free = self._free.copy()
        free[self._turns] = self._identity[1:] - scaled[..., None] * normals[:, None]
        return free.reshape(self.start.size, -1)
