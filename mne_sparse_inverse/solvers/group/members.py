"""A group's sources in one of its members."""

from dataclasses import replace

import numpy as np
from scipy.fft import dct

from ..geometry.dipoles import (
    damped_moments,
    orient_dipoles,
    time_courses,
    visible_moments,
)
from ..geometry.interpolation import gain_at
from ..model.diffuse import Background
from ..problem import Problem
from ..solution import Solution, field_of, group_solution, summarize
from .people import SharedSource

DEPARTURE = 0.5  # of the group's moment: how far a person's is expected to lie from it


def member_solution(
    problem: Problem, shared: list[SharedSource], damping: float, may_turn: bool
) -> Solution:
    """Fit one person's orientations and time courses at the group's places.

    The sources are given in this person's head, and at this person's times. Unless they
    ``may_turn``, those that have a common moment keep its orientation.
    """
    if not shared:
        return group_solution(problem, [], has_uncertainty=True)
    positions = np.array([source.position for source in shared])
    points, gains = problem.grid.tree.query(positions)[1], gain_at(problem, positions)
    if problem.is_fixed:
        moments = np.ones((len(shared), 1))
    elif any(source.moment is None for source in shared):
        moments = damped_moments(problem, orient_dipoles(problem, list(points)))
    elif may_turn:
        moments = _posterior_moments(problem, gains, shared)
    else:
        moments = visible_moments(np.array([s.moment for s in shared]), gains)
    fields = np.einsum("ki,kid->kd", moments, gains)
    metric = None
    if damping:  # the group's sources lie amid diffuse activity
        metric = Background(problem, np.ones(len(problem.gain))).metric(problem.data)
    courses = time_courses(fields, problem.data, metric, damping)
    currents = moments[..., None] * courses[:, None]
    sources = []
    for k, common in enumerate(shared):
        source = summarize(problem, points[[k]], currents[[k]], gains[[k]])
        if common.moment is None:  # its polarity is arbitrary
            active = source.amplitude * common.course
            sign = np.copysign(1, active[np.abs(active).argmax()])
        else:
            sign = np.copysign(1, source.orientation @ common.moment)
        sources.append(
            replace(
                source,
                position=common.position,
                covariance=common.covariance,
                orientation=sign * source.orientation,
                amplitude=sign * source.amplitude,
                topographies=sign * source.topographies,
                p_value=problem.evidence.p_value_at(fields[k], fields[:0]),
                pair=common.pair,
            )
        )
    fitted = field_of(gains, currents)
    return Solution(
        points,
        currents,
        sources,
        fitted,
        has_uncertainty=True,
        metric=metric,
        damping=damping,
    )


def _posterior_moments(
    problem: Problem, gains: np.ndarray, shared: list[SharedSource]
) -> np.ndarray:
    """Weigh a person's data against the group's moments, along the group's courses."""
    activity, means = problem.activity, np.array([source.moment for source in shared])
    courses = dct([s.course for s in shared], norm="ortho") / np.sqrt(
        activity.spectra.divisor
    )
    flat = gains.reshape(-1, gains.shape[2])
    prior = np.repeat(DEPARTURE * np.linalg.norm(means, axis=1), 3) ** -2.0
    precision = flat @ flat.T * np.kron(courses @ courses.T, np.ones((3, 3))) + np.diag(
        prior
    )
    pull = np.einsum("kid,dt,kt->ki", gains, activity.white, courses, optimize=True)
    return np.linalg.solve(precision, pull.ravel() + prior * means.ravel()).reshape(
        -1, 3
    )
