"""The probability of a set of dipoles, given the data.

The data are ``sum(gain(place) @ moment * course)``, plus white noise, plus the head
model's error. The parameters are fitted by Levenberg-Marquardt steps, and integrated
out by Laplace's approximation.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, softmax

from ..geometry.bases import Projected
from ..geometry.grid import MAX_REACH
from ..geometry.interpolation import GridGain, SmoothGain
from ..problem import Problem
from .expansion import Layout
from .model_error import ERROR_DIMS, error_levels, error_weights
from .prior import Prior, allowed_moves, make_terms
from .sets import UNTIED, Dipoles

MAX_STEPS, MAX_REWEIGHTINGS = 30, 4  # cost limits
REWEIGHED = 0.3  # a change in the log of a weight that is worth another fit
SETTLED = 0.1  # a gain in χ² that moves a dipole a third of its standard error
MAX_OFFSET = 0.75  # grid steps from the nearest point: about to the corner of its cell
STRIDE = 0.012  # m: the longest step over which a field changes about linearly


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

    def without(self, rows: np.ndarray) -> "Fit":
        """Return some dipoles' signal to the residual, and hold the others fixed."""
        dipoles = self.dipoles
        fields = (dipoles.moments[rows, None] @ self.gains[rows, 0])[:, 0]
        return replace(
            self,
            dipoles=dipoles.subset(~rows),
            log_probability=-np.inf,  # it serves scans, and is no answer
            gains=self.gains[~rows],
            residual=self.residual + fields.T @ dipoles.courses[rows],
            root=self.root[~rows, :, :0],
            slopes=self.slopes[:0],
        )


class _State(NamedTuple):
    """One point of a descent."""

    values: np.ndarray  # the parameters, as a layout holds them
    gains: np.ndarray
    residual: np.ndarray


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
        # The gain along those axes, for a moment of typical size.
        self.on_axes = Projected(problem.gain, self.axes.T * self.moment / signal.peak)
        self.gain_on_axes = type(self.gain)(problem, self.on_axes)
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
        terms = make_terms(self.prior, dipoles)
        layout = Layout(dipoles, terms, allowed_moves(self.prior, dipoles))
        state = self._state(layout, layout.start, self.gain_on_axes(dipoles.positions))
        for _ in range(MAX_REWEIGHTINGS):
            state = self._descend(layout, state, weights)
            fit = self._integrate(layout, state)
            if np.abs(np.log(fit.weights / weights)).max() < REWEIGHED:
                break
            weights = fit.weights
        return fit

    def fields(self, dipoles: Dipoles) -> np.ndarray:
        """Return the dipoles' fields in the problem's dimensions, (n, n_dims)."""
        return (dipoles.moments[:, None] @ self.gain(dipoles.positions)[:, 0])[:, 0]

    def _shares(self, position: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return a Gaussian's share of each grid point."""
        offsets = self.problem.positions - position
        precision = np.linalg.inv(spread + self.cell_spread)
        return softmax(-np.vecdot(offsets @ precision, offsets) / 2)

    def _descend(self, layout: Layout, state: _State, weights: np.ndarray) -> _State:
        """Take Levenberg-Marquardt steps, at one level of the model's error."""

        def cost(state: _State) -> float:
            misfit = np.vdot(state.residual * weights, state.residual)
            return misfit + layout.terms.cost(state.values.ravel())

        present, damping = cost(state), 1e-3
        for _ in range(MAX_STEPS):
            local = layout.expand(*state, weights)
            while damping < 1e3:
                damped = local.curvature.copy()
                damped.flat[:: len(damped) + 1] *= 1 + damping
                step = local.free @ np.linalg.solve(damped, local.pull)
                trial = self._moved(layout, state, step.reshape(state.values.shape))
                if (lower := cost(trial)) < present:
                    break
                damping *= 10
            else:
                break
            state, damping = trial, damping / 5
            gained, present = present - lower, lower
            if gained < SETTLED:
                break
        return state

    def _state(self, layout: Layout, values: np.ndarray, gains: np.ndarray) -> _State:
        return _State(values, gains, self.data - layout.signal(values, gains))

    def _moved(self, layout: Layout, state: _State, step: np.ndarray) -> _State:
        """Take a step, but not a long one, and not out of the source space."""
        lengths = np.sqrt(np.vecdot(step[:, :3], step[:, :3]))
        values = state.values + step / max(1, lengths.max() / STRIDE)
        positions, courses = values[:, :3], values[:, layout.courses]
        courses /= np.sqrt(np.vecdot(courses, courses))[:, None]
        if not (lengths.any() or self.prior.is_symmetric):
            return self._state(layout, values, state.gains)
        distances, nearest = self.problem.grid.tree.query(positions)
        for k in np.flatnonzero((distances > MAX_OFFSET * self._cell) & (lengths > 0)):
            back = 1 - MAX_OFFSET * self._cell / distances[k]
            positions[k] += back * (self.problem.positions[nearest[k]] - positions[k])
        if self.prior.midline and self.prior.is_symmetric:
            dipoles, nearest = layout.dipoles, None
            for k in np.flatnonzero(dipoles.mirrors != UNTIED):
                twin = dipoles.first_of(dipoles.mirrors[k])
                image = self.prior.midline.mirror(positions[twin])
                is_middle = dipoles.mirrors[k] == dipoles.sites[k]
                positions[k] = (positions[twin] + image) / 2 if is_middle else image
        return self._state(layout, values, self.gain_on_axes(positions, nearest))

    def _integrate(self, layout: Layout, state: _State) -> Fit:
        """Sum over the parameters, the levels of error, and the prior of the places."""
        (values, gains, residual), terms = state, layout.terms
        by_level = self._log_chances - self._weights * np.sum(residual**2, axis=0) / 2
        shares = np.exp(by_level - (by_course := np.logaddexp.reduce(by_level)))
        weights = np.sum(shares * self._weights, axis=0)
        local = layout.expand(*state, weights)
        # In data of absurd units, the priors' part is lost to rounding.
        curvature = local.curvature * (1 + 1e-12 * np.eye(len(local.pull)))
        inverse = np.linalg.inv(np.linalg.cholesky(curvature))
        volume = np.log(np.sqrt(2 * np.pi) * np.diag(inverse)).sum()
        root = local.free @ inverse.T
        fit = Fit(
            layout.as_dipoles(values),
            by_course.sum() + volume + terms.log_scale - terms.cost(values.ravel()) / 2,
            float(shares[:, 0] @ self.errors),
            weights,
            gains,
            residual,
            root.reshape(*values.shape, -1),
            local.fields.T @ (root.T[..., None] * local.courses),
        )
        places = self._places(fit, layout.moves)
        return replace(fit, log_probability=fit.log_probability + places)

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
