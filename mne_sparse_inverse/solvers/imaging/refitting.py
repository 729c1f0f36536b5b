"""Keep the groups of an image that the data need, and fit them again."""

import numpy as np
from scipy.special import chdtri

from ...noise.algebra import compress, unit_rows
from ..geometry.dipoles import damped_moments, orient_dipoles, time_courses
from ..geometry.scan import Scanner, topographies
from ..problem import Problem
from ..selection import choose
from ..solution import Group, field_of

MAX_CANDIDATES = 24  # groups put to the test; a cost limit


def refit_groups(
    problem: Problem, points: np.ndarray, currents: np.ndarray, groups: list[np.ndarray]
) -> list[Group]:
    """Replace each group that passes by a dipole, unless it fits clearly better."""
    groups = groups[: min(MAX_CANDIDATES, max(1, len(problem.data) // 3))]
    choices = choose(problem, [points[group[0]] for group in groups])
    if not choices:
        return []
    owners = np.repeat(np.arange(len(choices)), [choice.n_axes for choice in choices])
    picks = orient_dipoles(problem, [choices[k].nearest for k in owners])
    places = [np.array([pick.point]) for pick in picks]
    shapes = list(damped_moments(problem, picks)[:, None])
    for k, choice in enumerate(choices[owner] for owner in owners):
        group = groups[choice.candidate]
        if choice.n_axes == 1 and choice.point == points[group[0]]:
            gain = problem.gain[points[group]]
            shape = _leading_shape(gain, currents[group])
            if _fits_better(problem, field_of(gain, shape), topographies(picks), k):
                places[k], shapes[k] = points[group], shape
    fields = [
        field_of(problem.gain[place], shape) for place, shape in zip(places, shapes)
    ]
    courses = time_courses(np.array(fields), problem.data)
    refitted = []
    for owner, choice in enumerate(choices):
        members = np.flatnonzero(owners == owner)
        current = np.sum([shapes[k][..., None] * courses[k] for k in members], axis=0)
        refitted.append((places[members[0]], current, choice.n_axes))
    return refitted


def _fits_better(
    problem: Problem, field: np.ndarray, dipoles: list[np.ndarray], k: int
) -> bool:
    """Compare a group's field with dipole ``k``'s, allowing it five more parameters."""
    scanner = Scanner(
        unit_rows(np.array([field, dipoles[k]]))[:, None], problem.activity.fields
    )
    explained, other = scanner.energies(dipoles[:k] + dipoles[k + 1 :])
    return bool(explained > other + chdtri(5, 0.05))


def _leading_shape(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """Return the fixed pattern of current that makes most of a group's field."""
    flat = compress(currents.reshape(-1, currents.shape[-1]))
    fitted = gain.reshape(len(flat), -1).T @ flat
    mixing = np.linalg.svd(fitted, full_matrices=False)[2]
    return (flat @ mixing[0]).reshape(currents.shape[:2])
