"""Orientations and time courses of dipoles whose places are known."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...noise.algebra import unit_rows
from ..model.model_error import ERROR_DIMS
from ..problem import Problem
from ..solution import Solution, group_solution
from .bases import SILENT_DIRECTION
from .scan import Pick, Scanner, topographies


def orient_dipoles(problem: Problem, points: list[int]) -> list[Pick]:
    """Find the fixed orientations that together explain most."""
    if not points:
        return []
    data = problem.activity.weighted
    scanner = Scanner(problem.bases.vectors[points], data)
    picks: list[Pick] = []
    for k in range(len(points)):
        picks.append(scanner.orient(k, topographies(picks)))
    picks = scanner.relocate(picks, [], move=False)
    return [Pick(p, pick.weights, pick.topography) for p, pick in zip(points, picks)]


def time_courses(
    fields: np.ndarray,
    data: np.ndarray,
    metric: np.ndarray | None = None,
    damping: float = 0.0,
) -> np.ndarray:
    """Fit the time courses of fields, (n_sources, n_dims), by least squares.

    ``damping`` is a ridge, as a share of each field's energy. It does not shrink a
    field that is unlike the others.
    """
    if metric is not None:
        fields, data = fields @ metric, metric @ data
    norms = np.linalg.norm(fields, axis=1, keepdims=True)
    norms[norms == 0] = 1
    units = fields / norms
    if damping:
        overlaps = (units @ units.T + damping * np.eye(len(units))) / (1 + damping)
        return np.linalg.solve(overlaps, units) @ data / norms
    return np.linalg.pinv(units.T, rcond=1e-6) @ data / norms


def visible_moments(moments: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Drop the silent part of each moment; turn one of zero to its best axis."""
    axes, sizes, _ = np.linalg.svd(gains, full_matrices=False)
    weights = (moments[:, None] @ axes)[:, 0] * (
        sizes > SILENT_DIRECTION * sizes[:, :1]
    )
    weights[~weights.any(axis=1), 0] = 1
    return (axes @ weights[..., None])[..., 0]


def misfit_of(fields: np.ndarray, data: np.ndarray) -> float:
    """Return the energy that fields with free time courses leave of the data."""
    return float(np.sum((data - fields.T @ time_courses(fields, data)) ** 2))


def damp_weak_directions(
    problem: Problem, fields: np.ndarray, weights: np.ndarray, strengths: np.ndarray
) -> np.ndarray:
    """Shrink the part of each dipole that noise or misfit could account for.

    MEG barely sees radial currents, so a little noise along that direction would
    otherwise become a large moment.
    """
    data = problem.activity.fields
    courses = time_courses(fields, data)
    energies = np.sum(courses**2, axis=1) * np.sum(fields**2, axis=1)
    lengths = np.maximum(np.linalg.norm(courses, axis=1), np.finfo(float).tiny)
    misfit = np.sum(((data - fields.T @ courses) @ courses.T / lengths) ** 2, axis=0)
    floor = problem.activity.off_dipole_noise * len(data)
    noise = np.minimum(misfit / floor, 1) + np.maximum(misfit - floor, 0) / ERROR_DIMS
    relative = strengths / np.maximum(strengths[:, :1], np.finfo(float).tiny)
    expected = relative**2 * energies[:, None] / 2
    return weights * expected / np.maximum(expected + noise[:, None], 1e-300)


def damped_moments(problem: Problem, picks: list[Pick]) -> np.ndarray:
    """Return the dipoles' moments, (n, n_orient), with weak directions damped."""
    bases = problem.bases
    points = np.array([pick.point for pick in picks], int)
    weights = np.reshape([pick.weights for pick in picks], (-1, problem.gain.shape[1]))
    fields = np.einsum("ki,kid->kd", weights, bases.vectors[points])
    weights = damp_weak_directions(problem, fields, weights, bases.strengths[points])
    return bases.currents(points, weights[..., None])[..., 0]


def fit_dipoles(
    problem: Problem, picks: list[Pick], *, rotating: bool, **extras: Any
) -> Solution:
    """Give oriented dipoles their least-squares time courses.

    With ``rotating``, the dipoles at one point are one source.
    """
    points = np.array([pick.point for pick in picks], int)
    moments = damped_moments(problem, picks)
    fields = np.einsum("ki,kid->kd", moments, problem.gain[points])
    currents = moments[..., None] * time_courses(fields, problem.data)[:, None]
    sites = points if rotating else np.arange(len(points))
    masks = [sites == site for site in np.unique(sites)]
    groups = [(points[mask], currents[mask], int(mask.sum())) for mask in masks]
    return group_solution(problem, groups, **extras)


def over_time(solution: Solution, fitted: np.ndarray, data: np.ndarray) -> Solution:
    """Give dipoles that were ``fitted`` to some samples their courses in ``data``."""
    fields = np.vstack([fitted.T[:0], *(s.topographies for s in solution.sources)])
    fields = (
        fields
        if solution.unreported is None
        else np.vstack([fields, solution.unreported])
    )
    filters = time_courses(fields, np.eye(len(data)), solution.metric, solution.damping)
    counts = np.cumsum([0, *(len(source.topographies) for source in solution.sources)])
    before, after = filters[: counts[-1]] @ fitted, filters[: counts[-1]] @ data
    carry = np.linalg.pinv(before) @ after  # of anything that is linear in the courses
    sources = []
    for source in solution.sources:
        if source.orientations is None:
            sources.append(replace(source, amplitude=source.amplitude @ carry))
        else:
            moments = carry.T @ (source.amplitude[:, None] * source.orientations)
            sizes = np.linalg.norm(moments, axis=1)
            sources.append(
                replace(source, amplitude=sizes, orientations=unit_rows(moments))
            )
    return replace(
        solution,
        sources=sources,
        currents=solution.currents @ carry,
        fitted=solution.fitted @ carry,
    )
