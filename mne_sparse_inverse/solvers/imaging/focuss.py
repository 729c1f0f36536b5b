"""FOCUSS and M-FOCUSS, as Popescu et al. use them for comparison."""

import numpy as np

from ..geometry.bases import principal_courses
from ..problem import Problem, check_memory
from ..solution import Solution
from .images import image_solution
from .reweighting import (
    first_image,
    has_settled,
    image_power,
    point_power,
    unit_bases,
    whole,
)

DEAD = 1e-14  # of the largest weight: rounding
N_ADAPTIVE = 8  # iterations that may change the truncation; a cost limit
RESOLUTION = 1e-12  # eigenvalues of L W² Lᵀ under this share are rounding


def focuss(
    problem: Problem,
    *,
    init: str,
    compound: bool,
    n_components: int | None,
    tie_orientations: bool,
    max_iter: int,
    tol: float,
    refit: bool,
) -> Solution:
    """Repeat a weighted minimum norm, with the last image as the weights."""
    bases = unit_bases(problem, tie_orientations)
    dictionary = whole(bases)
    components = problem.activity.components
    data, courses = components.fields, components.courses
    allowed = components.noise_energy + components.model_energy
    if not tie_orientations:
        courses = principal_courses(problem.data)
        data, allowed = problem.data @ courses.T, problem.data.size
    if not data.any():
        nothing = np.zeros((0, problem.gain.shape[1], problem.data.shape[1]))
        return image_solution(problem, dictionary.points[:0], nothing, refit=False)

    image = first_image(bases, data, init)
    strength = point_power(bases, dictionary.points, image)
    weights = image_power(image, tie_orientations)
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        dictionary, alive = dictionary.prune(weights, DEAD)
        weights = weights[alive] / weights.max()
        covariance = dictionary.covariance(weights)
        fields, n_kept = _truncated_solve(covariance, data, n_components, allowed)
        if n_iter == N_ADAPTIVE:
            n_components = n_kept
        image = dictionary.image(weights, fields)
        previous, strength = strength, point_power(bases, dictionary.points, image)
        converged = has_settled(previous, strength, tol)
        power = image_power(image, tie_orientations)
        if compound and not tie_orientations:  # the product is of currents
            power *= np.sum(bases.moments[dictionary.points] ** 2, axis=2)
        weights = weights * power if compound else power

    shape = (*image.shape[:2], courses.shape[1])
    check_memory(shape, "The image", "Use a shorter window, or more iterations.")
    return image_solution(
        problem,
        dictionary.points,
        bases.currents(dictionary.points, image) @ courses,
        refit=refit,
        converged=converged,
        options={"n_components": n_kept, "n_iter": n_iter},
    )


def _truncated_solve(
    covariance: np.ndarray, data: np.ndarray, n_components: int | None, allowed: float
) -> tuple[np.ndarray, int]:
    """Invert the leading part: as given, or as much as explains all but the noise."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors[:, ::-1]
    seen = vectors.T @ data
    if n_components is None:
        left = np.sum(data**2) - np.cumsum(np.sum(seen**2, axis=1))
        n_components = 1 + int(np.sum(left > allowed))
    n_kept = min(n_components, int(np.sum(values > RESOLUTION * values[0])))
    return vectors[:, :n_kept] @ (seen[:n_kept] / values[:n_kept, None]), n_kept
