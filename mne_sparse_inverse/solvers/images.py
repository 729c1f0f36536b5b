"""From an image of currents to the sources in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .bases import compress
from .dipoles import damp_weak_directions, time_courses
from .problem import Problem
from .scan import Scanner
from .solution import Solution, field_of, summarize

SHARED_COURSE = 0.7  # the cosine above which two time courses are one
FAINT = 0.01  # of the strongest field: fainter points make no source
MAX_CANDIDATES = 24  # groups put to the test; sensors resolve far fewer
SECOND_PATTERN = 0.1  # of a group's first pattern: a weaker one is not tried
NEARBY = 0.02  # m
CLEARLY_BETTER = 5.0  # energy in units of the noise: what five free parameters gain


@dataclass(frozen=True, eq=False)
class Pattern:
    """Currents that rise and fall together."""

    owner: int  # the group that they belong to
    points: np.ndarray
    shape: np.ndarray  # (n_points, n_orient)
    field: np.ndarray  # (n_dims,)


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
    groups = groups[: min(MAX_CANDIDATES, max(1, len(problem.data) // 3))]
    patterns = [
        _pattern(problem, owner, points[group], shape)
        for owner, group in enumerate(groups)
        for shape in _shapes(problem.gain[points[group]], currents[group])
    ]
    # If all fail, the strongest may still pass once it has settled.
    patterns = _significant(problem, patterns) or patterns[:1]
    patterns = _significant(problem, _settle(problem, patterns))
    if not patterns:
        return points[:0], currents[:0], []
    places, refitted = {}, dict.fromkeys((p.owner for p in patterns), np.zeros(1))
    for p, course in zip(patterns, time_courses(_fields(patterns), problem.data)):
        places[p.owner] = p.points
        refitted[p.owner] = refitted[p.owner] + p.shape[..., None] * course
    ends = np.cumsum([len(own) for own in places.values()])
    return (
        np.concatenate(list(places.values())),
        np.concatenate(list(refitted.values())),
        np.split(np.arange(ends[-1]), ends[:-1]),
    )


def _settle(problem: Problem, patterns: list[Pattern]) -> list[Pattern]:
    """Replace a pattern by one dipole nearby, where that fits clearly better.

    A prior's bias, or groups that have since been dropped, can pull it aside.
    """
    data = problem.evidence.tempered(problem.evidence.model_error)
    owners = [pattern.owner for pattern in patterns]
    patterns = list(patterns)
    for k, pattern in enumerate(patterns):
        if owners.count(pattern.owner) > 1:
            continue
        others = [other.field for other in patterns if other is not pattern]
        lead = pattern.points[np.linalg.norm(pattern.shape, axis=1).argmax()]
        distances = np.linalg.norm(problem.positions - problem.positions[lead], axis=1)
        near = np.flatnonzero(distances <= max(NEARBY, problem.grid.reach))
        best = Scanner(problem.bases.vectors[near], data).best(others)
        unit = pattern.field / np.linalg.norm(pattern.field)
        own = Scanner(unit[None, None], data).orient(0, others)
        if best.energy > own.energy + CLEARLY_BETTER:
            point = near[[best.point]]
            fields = np.array([best.topography, *others])
            weights = damp_weak_directions(
                problem, fields, best.weights[None], problem.bases.strengths[point]
            )
            shape = problem.bases.currents(point, weights[:1, :, None])[..., 0]
            patterns[k] = _pattern(problem, pattern.owner, point, shape)
    return patterns


def _significant(problem: Problem, patterns: list[Pattern]) -> list[Pattern]:
    return [patterns[k] for k in problem.evidence.significant(_fields(patterns))]


def _fields(patterns: list[Pattern]) -> np.ndarray:
    return np.array([pattern.field for pattern in patterns])


def _pattern(
    problem: Problem, owner: int, points: np.ndarray, shape: np.ndarray
) -> Pattern:
    return Pattern(owner, points, shape, field_of(problem.gain[points], shape))


def _shapes(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """Split a group into fixed patterns of current: two if it turns, else one."""
    flat = compress(currents.reshape(-1, currents.shape[-1]))
    fitted = gain.reshape(len(flat), -1).T @ flat
    _, sizes, mixing = np.linalg.svd(fitted, full_matrices=False)
    n_patterns = min(2, np.sum(sizes > SECOND_PATTERN * sizes[0]))
    return (mixing[:n_patterns] @ flat.T).reshape(-1, *currents.shape[:2])
