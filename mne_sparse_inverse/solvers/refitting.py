"""Keep the groups of an image that the data need, and fit them again."""

from dataclasses import dataclass

import numpy as np

from .bases import compress
from .dipoles import damp_weak_directions, time_courses
from .problem import Problem
from .scan import Scanner
from .solution import field_of

MAX_CANDIDATES = 24  # groups put to the test; sensors resolve far fewer
SECOND_PATTERN = 0.1  # of a group's first pattern: a weaker one is not tried
N_RETRIED = 4  # strongest patterns, which get a second test once they have settled
OVERFIT = 11.0  # the energy that a free pattern gains by chance: χ² of five, at 5%
NEARBY = 0.035  # m


@dataclass(frozen=True, eq=False)
class Pattern:
    """Currents that rise and fall together."""

    owner: int  # the group that they belong to
    points: np.ndarray
    shape: np.ndarray  # (n_points, n_orient)
    field: np.ndarray  # (n_dims,)


def refit_groups(
    problem: Problem, points: np.ndarray, currents: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Return the points, currents and groups that are left."""
    groups = groups[: min(MAX_CANDIDATES, max(1, len(problem.data) // 3))]
    patterns = [
        _pattern(problem, owner, points[group], shape)
        for owner, group in enumerate(groups)
        for shape in _shapes(problem.gain[points[group]], currents[group])
    ]
    patterns = _select(problem, patterns)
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


def _select(problem: Problem, candidates: list[Pattern]) -> list[Pattern]:
    """Keep the patterns that the data need."""
    kept = _significant(problem, candidates)
    for _ in range(2):  # settling one source can make another's second pattern needless
        for k in range(len(kept)):
            if sum(other.owner == kept[k].owner for other in kept) == 1:
                kept[k] = _settle(problem, kept[k], kept[:k] + kept[k + 1 :])
        kept = _significant(problem, kept)
    for pattern in candidates[:N_RETRIED]:
        if all(pattern.owner != other.owner for other in kept):
            trial = [*kept, _settle(problem, pattern, kept)]
            if len(_significant(problem, trial)) == len(trial):
                kept = trial
    return kept


def _settle(problem: Problem, pattern: Pattern, others: list[Pattern]) -> Pattern:
    """Replace a pattern by one dipole nearby, unless it fits clearly better.

    A prior's bias, or groups that have since been dropped, can pull it aside.
    """
    data = problem.evidence.fields
    fields = [other.field for other in others]
    lead = pattern.points[np.linalg.norm(pattern.shape, axis=1).argmax()]
    distances = np.linalg.norm(problem.positions - problem.positions[lead], axis=1)
    near = np.flatnonzero(distances <= max(NEARBY, problem.grid.reach))
    best = Scanner(problem.bases.vectors[near], data).best(fields)
    unit = pattern.field / np.linalg.norm(pattern.field)
    own = Scanner(unit[None, None], data).orient(0, fields)
    if own.energy > best.energy + OVERFIT:
        return pattern
    point = near[[best.point]]
    weights = damp_weak_directions(
        problem,
        np.array([best.topography, *fields]),
        best.weights[None],
        problem.bases.strengths[point],
    )
    shape = problem.bases.currents(point, weights[:1, :, None])[..., 0]
    return _pattern(problem, pattern.owner, point, shape)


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
