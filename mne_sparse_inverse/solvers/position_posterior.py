"""Where a fitted dipole probably lies, and how far off that may be."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .grid import MAX_REACH
from .problem import Problem
from .refinement import Dipoles, normal_equations
from .scan import Scanner

# The error of a head model shifts a dipole without spoiling its fit, so no
# residual shows it. Chosen so that the regions hold the truth on tuning scenes.
HIDDEN_SHIFT = 0.0005  # m, along each axis
CORTEX_THICKNESS = 0.001  # m: the spread of a source about the surface
CORTEX_TILT = 0.25  # rad: and of its orientation about the normal
OFF_CORTEX = 16.0  # the χ² at which a place off the surface is as likely as a vertex
# The fit's variance is inflated for what the noise model leaves out.
INFLATION = 1.3
MIN_CELLS = 4  # a likelihood that covers this many grid points is summed over them


@dataclass(frozen=True, eq=False)
class Cortex:
    """The dense surface behind a cortical source space."""

    vertices: np.ndarray  # (n_vertices, 3), m
    normals: np.ndarray  # (n_vertices, 3)
    holds: np.ndarray  # (n_points,): which grid points lie on it


def grid_spread(
    problem: Problem, energies: np.ndarray, position: np.ndarray
) -> np.ndarray:
    """Return the spread of a scan's likelihood about a point, and of its cell."""
    offsets = problem.positions - position
    cell = min(problem.grid.spacing, MAX_REACH) ** 2 / 12 + HIDDEN_SHIFT**2
    return offsets.T * _likelihood(energies) @ offsets + cell * np.eye(3)


def smooth_posterior(
    problem: Problem, data: np.ndarray, dipoles: Dipoles, cortex: Cortex | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each dipole's mean position, its covariance, and its mean moment."""
    curvature, _, turns = normal_equations(problem, dipoles)
    joint = INFLATION * np.linalg.inv(curvature)
    scanner = Scanner(problem.bases.vectors, data)
    positions, spreads, moments = [], [], []
    for k, moment in enumerate(dipoles.moments):
        size = np.linalg.norm(moment)
        # From a position and two angles to a position and a unit moment.
        lift = np.zeros((6, 5))
        lift[:3, :3], lift[3:, 3:] = np.eye(3), turns[k].T / size
        covariance = lift @ joint[5 * k : 5 * k + 5, 5 * k : 5 * k + 5] @ lift.T
        mean = np.concatenate([dipoles.positions[k], moment / size])
        if cortex is not None and cortex.holds[problem.grid.nearest(mean[:3])]:
            mean, covariance = _on_cortex(mean, covariance, cortex)
        else:
            # A weak source's likelihood is no Gaussian: the skull cuts it off.
            others = list(np.delete(dipoles.topographies, k, axis=0))
            energies = scanner.energies(others)
            weights = _likelihood(energies)
            if 1 / np.sum(weights**2) > MIN_CELLS:
                mean[:3] = weights @ problem.positions
                covariance[:3, :3] = grid_spread(problem, energies, mean[:3])
        positions.append(mean[:3])
        moments.append(mean[3:])
        spreads.append(covariance[:3, :3] + HIDDEN_SHIFT**2 * np.eye(3))
    return np.array(positions), np.array(spreads), np.array(moments)


def _likelihood(energies: np.ndarray) -> np.ndarray:
    return softmax(energies / (2 * INFLATION))


def _on_cortex(
    mean: np.ndarray, covariance: np.ndarray, cortex: Cortex
) -> tuple[np.ndarray, np.ndarray]:
    """Combine a fit with the prior that sources lie near the surface, normal to it.

    Each vertex is one Gaussian of a mixture, and one more stands for anywhere
    else. A precise fit overrules them all.
    """
    near = np.sum((cortex.vertices - mean[:3]) ** 2, axis=1) < MAX_REACH**2
    slack = np.diag([CORTEX_THICKNESS**2] * 3 + [CORTEX_TILT**2] * 3)
    precision = np.linalg.inv(covariance + slack)
    offsets = np.hstack([cortex.vertices[near], 0 * cortex.normals[near]]) - mean
    normals = np.hstack([0 * cortex.vertices[near], cortex.normals[near]])
    # The moment along each normal may have any size, and either sign.
    pull = normals @ precision
    offsets -= normals * (np.vecdot(pull, offsets) / np.vecdot(pull, normals))[:, None]
    weights = softmax(
        -np.append(np.vecdot(offsets @ precision, offsets), OFF_CORTEX) / 2
    )
    trust = covariance @ precision
    shifts = np.vstack([offsets @ trust.T, np.zeros(6)])
    shift = weights @ shifts
    within = covariance - (1 - weights[-1]) * trust @ covariance
    return mean + shift, within + (shifts - shift).T * weights @ (shifts - shift)
