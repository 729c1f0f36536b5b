"""Controlled-support imaging (Nagarajan, Portniaguine, Hwang, Johnson, Sekihara)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ...noise.algebra import reciprocal
from ..geometry.bases import Bases, principal_courses
from ..geometry.scan import Scanner
from ..problem import Problem, check_memory
from ..solution import Solution, field_of
from .images import FAINT, image_solution
from .reweighting import Dictionary, image_power, unit_bases, whole

PRECISION = 1e-16  # β² of eq. 9, over the largest squared amplitude
CLUSTER_FLOOR = 0.1  # of the strongest voxel, as in the paper
# Tolerances, which limit the cost: the relative rise of the objective that calls for
# a line search, and the relative change under which the image counts as still.
RISE, STALLED = 1e-2, 1e-2
# Of the usual allowance for model error, which leaves 1.7% of the amplitude. Set on
# simulated scenes, where more blurred deep sources.
MODEL_SHARE = 0.03
LEAST_EXPLAINED = 0.9  # of the best single dipole's energy: all but a model's error


def controlled_support(
    problem: Problem,
    *,
    support: float,
    misfit: float | None,
    depth: float,
    tie_orientations: bool,
    max_iter: int,
    refit: bool,
) -> Solution:
    """Minimise eq. 14 by reweighted optimisation."""
    bases = _weighted_bases(problem, depth, tie_orientations)
    data, courses, target = _data_and_target(problem, misfit)
    dictionary = whole(bases)
    n_unknowns = len(bases.vectors) * (
        1 if tie_orientations else bases.vectors.shape[1]
    )

    def terms(image: np.ndarray) -> tuple[float, float]:
        s_min, s_reg = stabilizers(image_power(image, tie_orientations), n_unknowns)
        return (1 - support) * s_min, support * s_reg  # eq. 10

    image = np.zeros((*bases.vectors.shape[:2], len(courses)))
    weights = np.ones((len(image), 1))
    n_iter, converged = 0, bool(target >= np.sum(data**2))
    while n_iter < max_iter and not converged:
        n_iter += 1
        fields, ridge = discrepancy_solve(dictionary.covariance(weights), data, target)
        previous, image = image, dictionary.image(weights, fields)  # steps 1-4
        if n_iter > 1:
            cost = partial(_objective, dictionary, data, ridge, terms)
            image = line_search(cost, previous, image)  # steps 5, 6
        focal, smooth = terms(image)
        still = np.linalg.norm(image - previous) <= STALLED * np.linalg.norm(image)
        converged = bool(focal < smooth or still)  # step 7
        power = image_power(image, tie_orientations)
        dictionary, alive = dictionary.prune(power, 1e-2 * PRECISION)
        image = image[alive]
        weights = squared_weights(power[alive], support, n_unknowns)  # step 8

    live = np.abs(image).max(axis=(1, 2)) > 1e-8 * np.abs(image).max()
    points, image = dictionary.points[live], image[live]
    shape = (*image.shape[:2], courses.shape[1])
    check_memory(shape, "The image", "Use a shorter window, or a smaller support.")
    if misfit is None:  # what the discrepancy principle left of the whole window
        left = problem.data - field_of(bases.vectors[points], image) @ courses
        misfit = (
            float(np.sum(left**2) / np.sum(problem.data**2)) if len(points) else 1.0
        )
    return image_solution(
        problem,
        points,
        bases.currents(points, image) @ courses,
        refit=refit,
        floor=FAINT if refit else CLUSTER_FLOOR,
        converged=converged,
        options={"misfit": misfit, "n_iter": n_iter},
    )


def stabilizers(power: np.ndarray, n_unknowns: int) -> tuple[float, float]:
    """Return S_min (eq. 6) and S_reg (eq. 11) from the squared amplitudes."""
    if not power.any():
        return 0.0, 0.0
    power = power / power.max()
    s_min = np.sum(power / (power + PRECISION)) / n_unknowns
    return float(s_min), float(power.sum() / np.sqrt(power).sum())


def squared_weights(power: np.ndarray, support: float, n_unknowns: int) -> np.ndarray:
    """Return w² of eq. 18."""
    if not power.any():
        return power
    largest = power.max()
    focal = (1 - support) / n_unknowns / (power + PRECISION * largest)
    return 1 / (focal + support / np.sqrt(largest * power).sum())


def discrepancy_solve(
    covariance: np.ndarray, data: np.ndarray, target: float
) -> tuple[np.ndarray, float]:
    """Solve eq. 23 with the λ‖b‖² that leaves a residual energy of ``target``."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 0)
    seen = vectors.T @ data
    energies = np.sum(seen**2, axis=1)

    def excess(log_ridge: float) -> float:  # eq. 25
        return energies @ (1 + values / np.exp(log_ridge)) ** -2 - target

    low, high = np.log(values[-1]) + np.array([-28, 28])
    if excess(low) >= 0 or excess(high) <= 0:  # out of reach: come nearest
        ridge = np.exp(low if excess(low) >= 0 else high)
    else:
        ridge = np.exp(brentq(excess, low, high))
    return vectors @ (seen / (values[:, None] + ridge)), ridge


def line_search(
    cost: Callable[[np.ndarray], float], previous: np.ndarray, proposed: np.ndarray
) -> np.ndarray:
    """Shorten a step, but only if it raised the objective."""
    if cost(proposed) <= (1 + RISE) * cost(previous):
        return proposed
    step = minimize_scalar(
        lambda t: cost(previous + t * (proposed - previous)),
        bounds=(0, 1),
        options={"xatol": 0.02},
    ).x
    return previous + step * (proposed - previous)


def _objective(
    dictionary: Dictionary,
    data: np.ndarray,
    ridge: float,
    terms: Callable[[np.ndarray], tuple[float, float]],
    image: np.ndarray,
) -> float:
    """Return eq. 14, times ‖b‖²."""
    residual = np.sum((field_of(dictionary.vectors, image) - data) ** 2)
    return float(residual + ridge * image.shape[2] * sum(terms(image)))


def _data_and_target(
    problem: Problem, misfit: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the components to solve for, their courses, and the energy to leave."""
    if misfit is None:
        leading = problem.activity.components
        target = leading.noise_energy + MODEL_SHARE * leading.model_energy
        # A weak source can hide in the error of that estimate.
        best = Scanner(problem.bases.vectors, leading.fields).best([]).energy
        target = min(target, np.sum(leading.fields**2) - LEAST_EXPLAINED * best)
        return leading.fields, leading.courses, target
    courses = principal_courses(problem.data)
    data = problem.data @ courses.T
    return data, courses, misfit * np.sum(data**2)


def _weighted_bases(problem: Problem, depth: float, tie_orientations: bool) -> Bases:
    """Scale the unknowns from currents (depth 0) to fields of unit norm (depth 1)."""
    if tie_orientations:
        bases = unit_bases(problem, True)
    else:  # the paper's Cartesian components
        scales = reciprocal(np.linalg.norm(problem.gain, axis=2, keepdims=True))
        scales *= scales * problem.bases.strengths[:, :1, None] < 1e3
        bases = Bases(problem.gain * scales, np.eye(scales.shape[1]) * scales)
    if depth == 1:
        return bases
    strengths = bases.strengths
    scales = (strengths / strengths.max())[..., None] ** (1 - depth)
    return Bases(bases.vectors * scales, bases.moments * scales)
