"""From an image of currents to the sources in it."""

from typing import Any

import numpy as np

from .bases import compress
from .dipoles import time_courses
from .problem import Problem
from .solution import Solution, field_of, summarize

SHARED_COURSE = 0.7  # the cosine above which two time courses are one
FAINT = 0.01  # of the strongest field: fainter points make no source
MAX_CANDIDATES = 24  # groups put to the test; sensors resolve far fewer
SECOND_PATTERN = 0.1  # of a group's first pattern: a weaker one is not tried


def image_solution(
    problem: Problem,
    points: np.ndarray,
    currents: np.ndarray,
    *,
    refit: bool,
    floor: float = FAINT,
    **extras: Any,
) -> Solution:
    """Gather an image's points into sources.

    With ``refit``, only the sources that stand above the noise are kept, and
    their time courses are fitted again by least squares, which undoes the
    shrinkage of a sparse prior.
    """
    live = currents.any(axis=(1, 2))
    points, currents = points[live], currents[live]
    groups = group_points(problem, points, currents, floor)
    if refit:
        points, currents, groups = _refit(problem, points, currents, groups)
    sources = [summarize(problem, points[group], currents[group]) for group in groups]
    fitted = field_of(problem.gain[points], currents)
    return Solution(points, currents, sources, fitted, **extras)


def group_points(
    problem: Problem, points: np.ndarray, currents: np.ndarray, floor: float
) -> list[np.ndarray]:
    """Join each point to its strongest neighbour with the same time course.

    Returns indices into ``points``, the group with the strongest point first.
    """
    if not len(points):
        return []
    gain = problem.gain[points]
    seen = problem.bases.vectors[points] @ gain.mT @ currents
    sizes = np.linalg.norm(seen, axis=(1, 2))
    strong = np.flatnonzero(sizes > floor * sizes.max())
    strong = strong[np.argsort(-sizes[strong], kind="stable")]
    courses = seen[strong] / sizes[strong, None, None]
    courses /= np.sqrt(np.linalg.norm(courses @ courses.mT, axis=(1, 2)))[:, None, None]
    leader = np.arange(len(strong))
    for first, second in problem.grid.pairs(points[strong]):
        if first < leader[second] and (
            np.linalg.norm(courses[first] @ courses[second].T) > SHARED_COURSE
        ):
            leader[second] = first
    for k in range(len(leader)):
        leader[k] = leader[leader[k]]
    return [strong[leader == k] for k in np.unique(leader)]


def _refit(
    problem: Problem, points: np.ndarray, currents: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    n_orient, n_dims = problem.gain.shape[1:]
    groups = groups[: min(MAX_CANDIDATES, max(1, n_dims // 3))]
    owners, patterns, fields = [], [], []
    for k, group in enumerate(groups):
        for pattern in _patterns(problem.gain[points[group]], currents[group]):
            owners.append(k)
            patterns.append(pattern)
            fields.append(field_of(problem.gain[points[group]], pattern))
    topographies = np.reshape(fields, (-1, n_dims))
    kept = problem.evidence.significant(topographies)
    refitted: dict[int, np.ndarray] = {}
    for k, course in zip(kept, time_courses(topographies[kept], problem.data)):
        current = patterns[k][..., None] * course
        refitted[owners[k]] = refitted.get(owners[k], 0) + current
    if not refitted:
        return points[:0], np.zeros((0, n_orient, problem.data.shape[1])), []
    members = np.concatenate([groups[k] for k in refitted])
    ends = np.cumsum([len(groups[k]) for k in refitted])
    return (
        points[members],
        np.concatenate(list(refitted.values())),
        np.split(np.arange(len(members)), ends[:-1]),
    )


def _patterns(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """Split a group into fixed patterns of current: two if it turns, else one."""
    flat = compress(currents.reshape(-1, currents.shape[-1]))
    fitted = gain.reshape(len(flat), -1).T @ flat
    _, sizes, mixing = np.linalg.svd(fitted, full_matrices=False)
    n_patterns = min(2, np.sum(sizes > SECOND_PATTERN * sizes[0]))
    return (mixing[:n_patterns] @ flat.T).reshape(-1, *currents.shape[:2])
