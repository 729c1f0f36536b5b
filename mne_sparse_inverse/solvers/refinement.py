"""Dipoles fitted together between the grid points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .interpolation import SmoothGain
from .problem import Problem

MAX_STEPS = 40
SETTLED = 1e-3  # a gain in energy, in units of the noise, too small to go on for
LEASH = 0.75  # grid steps that a dipole may stray from the nearest point
STRIDE = 0.008  # m: the longest step


@dataclass(frozen=True, eq=False)
class Dipoles:
    """Dipoles of fixed orientation, with their least-squares fit to some data."""

    positions: np.ndarray  # (n, 3)
    moments: np.ndarray  # (n, 3), scaled to give fields of norm 1
    gains: np.ndarray  # (n, 4, 3, n_dims): the gain and its derivatives
    topographies: np.ndarray  # (n, n_dims)
    courses: np.ndarray  # (n, n_columns)
    residual: np.ndarray  # (n_dims, n_columns)

    @property
    def misfit(self) -> float:
        """The energy left unexplained."""
        return float(np.vdot(self.residual, self.residual))


def place(
    gain: SmoothGain, data: np.ndarray, positions: np.ndarray, moments: np.ndarray
) -> Dipoles:
    """Fit the time courses of dipoles at given places."""
    gains = np.array([gain(position) for position in positions])
    fields = np.einsum("ki,kid->kd", moments, gains[:, 0])
    moments = np.einsum("kd,kdi->ki", fields, np.linalg.pinv(gains[:, 0], 1e-6))
    norms = np.linalg.norm(fields, axis=1, keepdims=True)
    fields, moments = fields / norms, moments / norms
    gram = fields @ fields.T + 1e-10 * np.eye(len(fields))
    courses = np.linalg.solve(gram, fields @ data)
    return Dipoles(
        positions, moments, gains, fields, courses, data - fields.T @ courses
    )


def refine(
    problem: Problem, gain: SmoothGain, data: np.ndarray, dipoles: Dipoles
) -> Dipoles:
    """Move and turn all dipoles at once, by Levenberg-Marquardt steps.

    The time courses are projected out of the search, which lets correlated
    sources move together.
    """
    damping = 1e-3
    for _ in range(MAX_STEPS):
        curvature, slope, turns = normal_equations(problem, dipoles)
        while damping < 1e4:
            damped = curvature + damping * np.diag(np.diag(curvature))
            step = np.linalg.solve(damped, slope).reshape(-1, 5)
            step /= max(1, np.linalg.norm(step[:, :3], axis=1).max() / STRIDE)
            positions = _leashed(problem, dipoles.positions + step[:, :3])
            moments = dipoles.moments + np.einsum("kj,kji->ki", step[:, 3:], turns)
            trial = place(gain, data, positions, moments)
            if trial.misfit < dipoles.misfit:
                break
            damping *= 10
        else:
            break
        damping /= 5
        gained, dipoles = dipoles.misfit - trial.misfit, trial
        if gained < SETTLED:
            break
    return dipoles


def normal_equations(
    problem: Problem, dipoles: Dipoles
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Linearise the fit in each dipole's position (m) and two angles (rad).

    Returns the curvature, the slope, and the change of moment for each angle.
    """
    sizes = np.linalg.norm(dipoles.moments, axis=1)
    turns = np.linalg.svd(dipoles.moments[:, None])[2][:, 1:] * sizes[:, None, None]
    shifts = np.einsum("ki,kjid->kjd", dipoles.moments, dipoles.gains[:, 1:])
    jacobian = np.hstack([shifts, turns @ dipoles.gains[:, 0]])
    jacobian = jacobian.reshape(-1, jacobian.shape[-1])
    span = np.linalg.qr(dipoles.topographies.T)[0]
    jacobian -= jacobian @ span @ span.T
    courses = np.repeat(dipoles.courses, 5, axis=0)
    curvature = (jacobian @ jacobian.T) * (courses @ courses.T)
    # No dipole is less certain than the size of a head, or than a radian.
    vague = np.diag([0.05**-2] * 3 + [1.0] * 2)
    curvature += block_diag(*[vague] * len(sizes))
    return curvature, np.vecdot(jacobian @ dipoles.residual, courses), turns


def _leashed(problem: Problem, positions: np.ndarray) -> np.ndarray:
    distances, nearest = problem.grid.tree.query(positions)
    anchors = problem.positions[nearest]
    limit = LEASH * problem.grid.spacing
    return (
        anchors
        + (positions - anchors) * (limit / np.maximum(distances, limit))[:, None]
    )
