"""The probability of a set of dipoles, given the data.

The data are ``sum(gain(place) @ moment * course)``, plus white noise, plus the head
model's error. The parameters are fitted by Levenberg-Marquardt steps, and integrated
out by Laplace's approximation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, softmax

from ...noise.algebra import unit_rows
from ..geometry.bases import transform
from ..geometry.grid import MAX_REACH
from ..geometry.interpolation import GridGain, SmoothGain
from ..problem import Problem
from .model_error import ERROR_DIMS, error_levels, error_weights
from .prior import Prior, Terms, allowed_moves, make_terms
from .sets import UNTIED, Dipoles

MAX_STEPS, MAX_REWEIGHTINGS = 30, 4  # cost limits
REWEIGHED = 0.3  # a change in the log of a weight that is worth another fit
SETTLED = 0.1  # a gain in χ² that moves a dipole a third of its standard error
MAX_OFFSET = 0.75  # grid steps from the nearest point: about to the corner of its cell
STRIDE = 0.012  # m: the longest step over which a field changes about linearly
WIDEST = 0.04  # m: no position is less certain than the brain is wide


@dataclass(frozen=True, eq=False)
class Fit:
    """Dipoles at their most probable parameters."""

    dipoles: Dipoles
    log_probability: float  # of the set and the data, over that of noise alone
    error: (
        float  # the most probable size of the head model's error, in the first course
    )
    weights: np.ndarray  # (n_columns,): the precision of noise and error in each
    gains: np.ndarray  # (n, 4, n_orient, n_dims): the gain and its derivatives
    residual: np.ndarray  # (n_dims, n_columns)
    root: np.ndarray  # (n, n_parameters, n_free): a root of the posterior covariance
    slopes: (
        np.ndarray
    )  # (n_free, n_dims, n_columns): the data's change along its columns

    @property
    def spreads(self) -> np.ndarray:
        """The covariance of each position, (n, 3, 3), in m²."""
        return self.root[:, :3] @ self.root[:, :3].mT


class Model:
    """The likelihood and the prior of one problem.

    It works on the principal axes of the dipoles' fields, along which the head model's
    error is uncorrelated.
    """

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        off_grid: bool,
        error: float | None = None,
    ) -> None:
        self.problem, self.prior, self.off_grid = problem, prior, off_grid
        self.is_error_given = error is not None
        self.gain = SmoothGain(problem) if off_grid else GridGain(problem)
        signal, probes = problem.activity.signal, problem.probes
        self.axes = probes.visible
        self.data = self.axes @ signal.fields
        # In a response too strong for typical moments, all sources are likely stronger.
        typical = np.median(problem.bases.strengths[:, 0])
        needed = signal.peak * np.sqrt(signal.energies[0]) / max(2 * typical, 1e-300)
        self.moment = max(prior.moment, needed)
        self._to_axes = np.ascontiguousarray(self.axes.T) * self.moment / signal.peak
        kinds = {kind for kind, rank in problem.noise.whitening.ranks.items() if rank}
        self.errors, log_chances = error_levels(
            error,
            not problem.noise.sensor_error,
            kinds <= {"meg", "mag", "grad"} and not problem.is_planar,
        )
        self._weights = error_weights(self.errors, signal.energies)
        # The error fills a few dimensions. The others hold noise alone, whose energy is
        # taken at its 90% bound.
        n_filled = min(ERROR_DIMS, len(self.axes))
        others = (
            chdtri(len(self.axes) - n_filled, 0.1) if n_filled < len(self.axes) else 0
        )
        others *= problem.activity.off_dipole_noise
        norms = n_filled * np.log(self._weights) + others * (self._weights - 1)
        self._log_chances = log_chances[:, None] + norms / 2
        self._cell = min(problem.grid.spacing, MAX_REACH)
        # Each grid point stands for a Gaussian, wide enough to merge with the next.
        self.cell_spread = self._cell**2 / 6 * np.eye(3)

    def nothing(self) -> Fit:
        """Return the fit of no dipole, under which the data are noise."""
        shape = self.problem.gain.shape[1], self.data.shape[1]
        return Fit(
            Dipoles.none(*shape),
            -np.sum(self.data**2) / 2,
            self.errors[level := len(self.errors) // 2],
            self._weights[level],
            np.zeros((0, 4, shape[0], len(self.data))),
            self.data,
            np.zeros((0, 3 + sum(shape), 0)),
            np.zeros((0, *self.data.shape)),
        )

    def fit(self, dipoles: Dipoles, weights: np.ndarray) -> Fit:
        """Fit dipoles from a first guess, and from a guess at the courses' weights."""
        if not len(dipoles):
            return self.nothing()
        dipoles = replace(dipoles, pinned=dipoles.pinned | (not self.off_grid))
        terms, moves = (
            make_terms(self.prior, dipoles),
            allowed_moves(self.prior, dipoles),
        )
        for _ in range(MAX_REWEIGHTINGS):
            dipoles, gains, residual = self._descend(dipoles, terms, moves, weights)
            fit = self._integrate(dipoles, gains, residual, terms, moves)
            if np.abs(np.log(fit.weights / weights)).max() < REWEIGHED:
                break
            weights = fit.weights
        return fit

    def fields(self, dipoles: Dipoles) -> np.ndarray:
        """Return the dipoles' fields in the problem's dimensions, (n, n_dims)."""
        return (dipoles.moments[:, None] @ self.gain(dipoles.positions)[:, 0])[:, 0]

    def on_axes(self, gain: np.ndarray) -> np.ndarray:
        """Express a gain along the model's axes, for a moment of typical size."""
        return transform(gain, self._to_axes)

    def _shares(self, position: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return a Gaussian's share of each grid point."""
        offsets = self.problem.positions - position
        precision = np.linalg.inv(spread + self.cell_spread)
        return softmax(-np.vecdot(offsets @ precision, offsets) / 2)

    def _evaluate(self, dipoles: Dipoles) -> tuple[np.ndarray, np.ndarray]:
        gains = self.on_axes(self.gain(dipoles.positions))
        fields = (dipoles.moments[:, None] @ gains[:, 0])[:, 0]
        return gains, self.data - fields.T @ dipoles.courses

    def _descend(
        self, dipoles: Dipoles, terms: Terms, moves: np.ndarray, weights: np.ndarray
    ) -> tuple[Dipoles, np.ndarray, np.ndarray]:
        """Take Levenberg-Marquardt steps, at one level of the model's error."""
        weights, damping = np.tile(weights, len(self.data)), 1e-3

        def cost(dipoles: Dipoles, residual: np.ndarray) -> float:
            return weights @ residual.ravel() ** 2 + terms.cost(_flat(dipoles))

        gains, residual = self._evaluate(dipoles)
        present = cost(dipoles, residual)
        for _ in range(MAX_STEPS):
            free, slopes, curvature, pull = _linearise(dipoles, gains, terms, moves)
            curvature += slopes * weights @ slopes.T
            pull += slopes @ (weights * residual.ravel())
            while damping < 1e3:
                damped = curvature + damping * np.diag(np.diag(curvature))
                trial = self._moved(dipoles, free @ np.linalg.solve(damped, pull))
                outcome = self._evaluate(trial)
                if (lower := cost(trial, outcome[1])) < present:
                    break
                damping *= 10
            else:
                break
            dipoles, (gains, residual), damping = trial, outcome, damping / 5
            gained, present = present - lower, lower
            if gained < SETTLED:
                break
        return dipoles, gains, residual

    def _moved(self, dipoles: Dipoles, step: np.ndarray) -> Dipoles:
        """Take a step, but not a long one, and not out of the source space."""
        step = step / max(1, np.linalg.norm(step[:, :3], axis=1).max() / STRIDE)
        positions, moments, courses = np.split(
            _flat(dipoles).reshape(step.shape) + step,
            [3, 3 + dipoles.moments.shape[1]],
            axis=1,
        )
        if self.off_grid:
            distances, nearest = self.problem.grid.tree.query(positions)
            excess = 1 - MAX_OFFSET * self._cell / np.maximum(distances, 1e-12)
            back = np.maximum(excess, 0) * step[:, :3].any(axis=1)
            positions += back[:, None] * (self.problem.positions[nearest] - positions)
        if self.prior.midline and self.prior.is_symmetric:
            for k in np.flatnonzero(dipoles.mirrors != UNTIED):
                twin = dipoles.first_of(dipoles.mirrors[k])
                image = self.prior.midline.mirror(positions[twin])
                is_middle = dipoles.mirrors[k] == dipoles.sites[k]
                positions[k] = (positions[twin] + image) / 2 if is_middle else image
        return replace(
            dipoles, positions=positions, moments=moments, courses=unit_rows(courses)
        )

    def _integrate(
        self,
        dipoles: Dipoles,
        gains: np.ndarray,
        residual: np.ndarray,
        terms: Terms,
        moves: np.ndarray,
    ) -> Fit:
        """Sum over the parameters, the levels of error, and the prior of the places."""
        free, slopes, curvature, _ = _linearise(dipoles, gains, terms, moves)
        by_level = self._log_chances - self._weights * np.sum(residual**2, axis=0) / 2
        shares = np.exp(by_level - (by_course := np.logaddexp.reduce(by_level)))
        weights = np.sum(shares * self._weights, axis=0)
        curvature += slopes * np.tile(weights, len(residual)) @ slopes.T
        # In data of absurd units, the priors' part is lost to rounding.
        curvature[np.diag_indices_from(curvature)] *= 1 + 1e-12
        inverse = np.linalg.inv(np.linalg.cholesky(curvature))
        volume = np.log(np.sqrt(2 * np.pi) * np.diag(inverse)).sum()
        fit = Fit(
            dipoles,
            by_course.sum() + volume + terms.log_scale - terms.cost(_flat(dipoles)) / 2,
            float(shares[:, 0] @ self.errors),
            weights,
            gains,
            residual,
            free @ inverse.T,
            (inverse @ slopes).reshape(-1, *residual.shape),
        )
        return replace(
            fit, log_probability=fit.log_probability + self._places(fit, moves)
        )

    def _places(self, fit: Fit, moves: np.ndarray) -> float:
        """Return the log prior of the positions, averaged over their uncertainty."""
        dipoles, weights, total = fit.dipoles, self.prior.weights, 0.0
        for k, spread in zip(dipoles.firsts, fit.spreads[dipoles.firsts]):
            if weights.min() < 1:
                shares = self._shares(dipoles.positions[k], spread)
                total += np.log(shares @ weights)
            if dipoles.mirrors[k] in (UNTIED, dipoles.sites[k]):
                n_moves = np.linalg.matrix_rank(moves[k]) if moves[k].any() else 0
                total -= np.log(weights.sum() * self._cell**n_moves)
        return total


def _flat(dipoles: Dipoles) -> np.ndarray:
    return np.hstack([dipoles.positions, dipoles.moments, dipoles.courses]).ravel()


def _linearise(
    dipoles: Dipoles, gains: np.ndarray, terms: Terms, moves: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Expand the model in the parameters that are free.

    Returns the change of each dipole's parameters and of the data along each free
    one, and the curvature and the slope of the prior.
    """
    (n, n_orient), n_columns = dipoles.moments.shape, dipoles.courses.shape[1]
    n_moves, n_each = moves.shape[2], n_orient + n_columns - 1
    # Householder's reflection gives the directions in which a unit course can turn.
    normals = dipoles.courses.copy()
    normals[:, 0] += np.copysign(1, normals[:, 0])
    normals = unit_rows(normals)
    turns = np.eye(n_columns)[1:] - 2 * normals[:, 1:, None] * normals[:, None]
    free = np.zeros((n, 3 + n_orient + n_columns, n_moves + n * n_each))
    free[:, :3, :n_moves] = moves
    for k in range(n):
        block = free[k, 3:, n_moves + k * n_each :]
        block[:n_orient, :n_orient] = np.eye(n_orient)
        block[n_orient:, n_orient:n_each] = turns[k].T
    fields = (dipoles.moments[:, None, None] @ gains)[:, :, 0]
    courses = dipoles.courses[:, None, None]
    by_place = (fields[:, 1:, :, None] * courses).reshape(3 * n, -1)
    by_moment = gains[:, 0, :, :, None] * courses
    by_course = fields[:, :1, :, None] * turns[:, :, None]
    slopes = np.vstack(
        [
            moves.reshape(3 * n, -1).T @ by_place,
            np.concatenate([by_moment, by_course], axis=1).reshape(n * n_each, -1),
        ]
    )
    rows, residuals = terms.linearised(_flat(dipoles))
    rows = rows @ free.reshape(-1, free.shape[2])
    # A flat prior still bounds a place to the brain, and a course to its sphere.
    bounds = [WIDEST**-2] * n_moves + (
        [0] * n_orient + [n_columns] * (n_columns - 1)
    ) * n
    return free, slopes, rows.T @ rows + np.diag(bounds), residuals @ rows
