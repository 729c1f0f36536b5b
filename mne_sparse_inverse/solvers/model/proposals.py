"""Where one more source, or one more pair, would be most probable."""

import math
from functools import cached_property

import numpy as np

from ...noise.probes import thin
from .probability import Fit, Model
from .sets import UNTIED, Dipoles

N_SCANNED = 1000  # points about 10 mm apart, from which a fit moves on; a cost limit
APART = 0.01  # m from the midline: nearer, a pair's field is that of one dipole


class Proposer:
    """Scans some points for the dipoles to add to a fit.

    The new dipoles take the residual's strongest time course. Their moments, and all
    parameters of the fit, are integrated out.
    """

    def __init__(self, model: Model, points: np.ndarray | None = None) -> None:
        self.model, self.problem = model, model.problem
        every = np.arange(len(self.problem.gain))
        self._points = every if points is None else points
        self.points = self._thinned(self._points)
        self._gains: dict[bool, tuple[np.ndarray, np.ndarray]] = {}
        self._scans: dict[tuple[Fit, bool], tuple[np.ndarray, ...]] = {}

    def promise(self, fit: Fit) -> float:
        """Return the highest log Bayes factor of any further dipole or pair."""
        kinds = [False, True][: 1 + bool(len(self._pairs))]
        return max(self._scanned(fit, k)[0].max(initial=-np.inf) for k in kinds)

    def single(self, fit: Fit, barred: np.ndarray | None = None) -> Dipoles | None:
        """Propose a dipole, at any point but the ``barred`` ones."""
        scores, moments, course = self._scanned(fit, False)
        scores = scores + np.log(self.model.prior.weights[self.points])
        if barred is not None:
            scores[np.isin(self.points, barred)] = -np.inf
        if scores.max(initial=-np.inf) == -np.inf:
            return None
        best = scores.argmax()
        return _new(
            fit, self.problem.positions[self.points[[best]]], moments[best], course
        )

    def pair(self, fit: Fit) -> Dipoles | None:
        """Propose a dipole and its mirror image."""
        points = self._pairs
        if not len(points) or (midline := self.model.prior.midline) is None:
            return None
        scores, moments, course = self._scanned(fit, True)
        best = np.argmax(scores + np.log(self.model.prior.weights[points]).sum(axis=1))
        places = self.problem.positions[points[best]]
        if self.model.off_grid:
            places[1] = midline.mirror(places[0])
        pair = _new(fit, places, moments[best], course)
        pair.mirrors[1] = pair.sites[0]
        return pair

    def on_midline(self, fit: Fit) -> Dipoles | None:
        """Propose a dipole between the hemispheres."""
        midline, places = self.model.prior.midline, self.problem.positions[self.points]
        assert midline is not None
        single = self.single(fit, self.points[np.abs(midline.sides(places)) >= APART])
        if single is not None:
            single.positions[:] = (
                single.positions + midline.mirror(single.positions)
            ) / 2
            single.mirrors[:] = single.sites
        return single

    def at(self, fit: Fit, position: np.ndarray) -> Dipoles:
        """Propose a dipole at a given place."""
        gain = self.model.gain_on_axes(position[None])[:, 0]
        _, moments, course = self._scan(fit, gain, gain @ gain.mT, is_local=True)
        return _new(fit, position[None], moments[0], course)

    @cached_property
    def _pairs(self) -> np.ndarray:
        midline, grid = self.model.prior.midline, self.problem.grid
        if midline is None:
            return np.zeros((0, 2), int)
        left = self.points[midline.sides(grid.positions[self.points]) < -APART]
        gaps, right = grid.tree.query(midline.mirror(grid.positions[left]))
        return np.c_[left, right][(gaps < grid.reach) & np.isin(right, self._points)]

    def _scanned(self, fit: Fit, is_pair: bool) -> tuple[np.ndarray, ...]:
        if is_pair not in self._gains:
            gain = self.model.on_axes[self._pairs if is_pair else self.points[:, None]]
            gain = gain.reshape(len(gain), math.prod(gain.shape[1:3]), gain.shape[3])
            self._gains[is_pair] = gain, gain @ gain.mT
        if (fit, is_pair) not in self._scans:
            self._scans[fit, is_pair] = self._scan(fit, *self._gains[is_pair])
        return self._scans[fit, is_pair]

    def _thinned(self, points: np.ndarray) -> np.ndarray:
        return thin(points, N_SCANNED) if self.model.off_grid else points

    def _scan(
        self, fit: Fit, gain: np.ndarray, gram: np.ndarray, is_local: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each point's log Bayes factor and mean moment, and the time course."""
        weights = fit.weights
        # Noise fills all dimensions, and a source those that dipoles reach.
        reach = self.problem.probes.power[: len(fit.residual), None]
        seen = np.sqrt(weights * reach) * fit.residual
        if is_local:
            seen = np.linalg.qr(gain[0].T)[0].T @ (np.sqrt(weights) * fit.residual)
        course = np.linalg.eigh(seen.T @ seen)[1][:, -1]
        n_points, n_orient, n_dims = gain.shape
        others = np.vstack(
            [fit.slopes * weights @ course, fit.residual * weights @ course]
        )
        overlaps = (gain.reshape(-1, n_dims) @ others.T).reshape(n_points, n_orient, -1)
        shared, pull = overlaps[..., :-1], overlaps[..., -1]
        precision = (weights @ course**2) * gram - shared @ shared.mT
        # The prior's scale gives way to a source that is far stronger.
        typical = np.median(np.trace(precision, 0, 1, 2))
        least = (
            3 * typical**2 / max(np.vecdot(pull, pull).max(), 3 * typical**2, 1e-300)
        )
        precision += (least + 1e-9 * typical + 1e-300) * np.eye(n_orient)
        moments = np.linalg.solve(precision, pull[..., None])[..., 0]
        scores = (np.vecdot(moments, pull) - np.linalg.slogdet(precision)[1]) / 2
        return scores, moments, course


def _new(
    fit: Fit, positions: np.ndarray, moments: np.ndarray, course: np.ndarray
) -> Dipoles:
    count = len(positions)
    return Dipoles(
        positions.copy(),
        moments.reshape(count, -1),
        np.tile(course, (count, 1)),
        fit.dipoles.sites.max(initial=-1) + 1 + np.arange(count),
        np.full(count, UNTIED),
        np.zeros(count, bool),
    )
