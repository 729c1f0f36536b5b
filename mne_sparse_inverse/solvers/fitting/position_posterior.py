"""Where a fitted dipole probably lies, and how far off that may be."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..geometry.grid import MAX_REACH
from ..geometry.scan import Scanner
from ..model.model_error import ERROR_SHIFT, HEAD_ERRORS
from ..model.probability import Fit, Model

CORTEX_THICKNESS = 0.001  # m: the spread of a source about the surface
CORTEX_TILT = 0.25  # rad: and of its orientation about the normal
# The χ² of five values at a rate of 1%. Beyond it, a source lies off the cortex.
OFF_CORTEX_MISFIT = 16.0
# On the fit's variance: the 95% bound of a noise variance measured from 60 values.
INFLATION = 1.3


@dataclass(frozen=True, eq=False)
class Cortex:
    """The dense surface behind a cortical source space."""

    vertices: np.ndarray  # (n_vertices, 3), m
    normals: np.ndarray  # (n_vertices, 3)
    holds: np.ndarray  # (n_points,): which grid points lie on it


def posterior(
    model: Model, fit: Fit, cortex: Cortex | None
) -> tuple[np.ndarray, np.ndarray]:
    """Combine each dipole's fit with the prior of its place; return mean and spread."""
    dipoles, problem = fit.dipoles, model.problem
    positions, spreads = dipoles.positions.copy(), np.zeros((len(dipoles), 3, 3))
    for k in dipoles.firsts:
        rows = dipoles.sites == dipoles.sites[k]
        mean, covariance = positions[k], INFLATION * fit.spreads[k]
        size = np.linalg.norm(dipoles.moments[k])
        is_cortical = cortex is not None and cortex.holds[problem.grid.nearest(mean)]
        if dipoles.pinned[k]:
            covariance = _on_grid(model, fit, k)
        elif cortex is not None and is_cortical and rows.sum() == 1 and size:
            axis = dipoles.moments[k] / size
            turns = (np.eye(3) - np.outer(axis, axis)) @ fit.root[k, 3:6] / size
            root = np.vstack([fit.root[k, :3], turns])
            mean, covariance = _on_cortex(
                np.append(mean, axis), INFLATION * root @ root.T, cortex
            )
        else:
            offsets = problem.positions - mean
            precision = np.linalg.inv(covariance + model.cell_spread)
            logs = (
                np.log(model.prior.weights)
                - np.vecdot(offsets @ precision, offsets) / 2
            )
            mean, covariance = _mixed(
                mean, covariance, offsets, precision, softmax(logs)
            )
        positions[rows], spreads[rows] = mean[:3], covariance[:3, :3]
    shift = np.hypot(
        ERROR_SHIFT * max(fit.error, HEAD_ERRORS[0]), model.prior.misplacement
    )
    return positions, spreads + shift**2 * np.eye(3)


def _on_grid(model: Model, fit: Fit, k: int) -> np.ndarray:
    """Return the spread of a dipole that could not move freely, from a scan."""
    dipoles, problem = fit.dipoles, model.problem
    course = dipoles.courses[k] * np.sqrt(fit.weights)
    data = problem.activity.signal.fields @ course[:, None]
    others = model.fields(dipoles)[dipoles.sites != dipoles.sites[k]]
    energies = Scanner(problem.bases, data).energies(list(others)).astype(float)
    weights = softmax(energies / (2 * INFLATION) + np.log(model.prior.weights))
    offsets = problem.positions - dipoles.positions[k]
    return offsets.T * weights @ offsets + model.cell_spread / 2


def _mixed(
    mean: np.ndarray,
    covariance: np.ndarray,
    offsets: np.ndarray,
    precision: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Update a Gaussian by a prior that is a mixture of Gaussians at ``offsets``.

    ``weights`` are their posterior shares. Any that is missing from 1 goes to a flat
    prior.
    """
    trust = covariance @ precision
    shifts = offsets @ trust.T
    shift = weights @ shifts
    within = covariance - weights.sum() * trust @ covariance
    between = shifts.T * weights @ shifts - np.outer(shift, shift)
    return mean + shift, within + between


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
        -np.append(np.vecdot(offsets @ precision, offsets), OFF_CORTEX_MISFIT) / 2
    )
    return _mixed(mean, covariance, offsets, precision, weights[:-1])
