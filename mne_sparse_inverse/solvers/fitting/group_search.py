"""The sources that a group shares, and the same sources in one of its members."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from ...noise.algebra import unit_rows
from ...noise.tiles import best_scores
from ..geometry.dipoles import damped_moments, orient_dipoles, time_courses
from ..geometry.interpolation import GridGain, SmoothGain, why_not_smooth
from ..model.diffuse import Background
from ..model.prior import Prior
from ..model.probability import Model
from ..plausibility import is_vague, is_widespread
from ..problem import Problem
from ..solution import Solution, field_of, group_solution, summarize
from .automatic import automatic_search
from .common_moments import group_problem
from .guidance import Guide
from .pairs import pair_gains
from .people import Person, SharedSource, shared_times
from .personal_moments import is_near, personal_sources

DEPARTURE = 0.5  # of the group's moment: how far a person's is expected to lie from it


@dataclass(frozen=True, eq=False)
class GroupSolution:
    """A group's sources, strongest first."""

    sources: list[SharedSource]
    times: np.ndarray  # (n_times,), s
    sfreq: float
    problem: Problem  # of the common moments
    solution: Solution  # of that problem


def group_search(
    people: list[Person],
    positions: np.ndarray,
    prior: Prior,
    has_meg: bool,
    *,
    false_alarm: float,
    rotating: bool,
    n_sources: int | None,
    max_sources: int,
) -> GroupSolution:
    """Search for common moments, and with MEG for personal ones too.

    Each of the two searches then gets half of the false-alarm rate.
    """
    times, sfreq = shared_times(people)
    people = [person.at(times, sfreq) for person in people]
    rate = false_alarm / (1 + has_meg)
    problem = group_problem(people, positions, rate, rotating)
    problem = replace(problem, pairs=pair_gains(problem, prior.midline))
    model = Model(problem, prior, not why_not_smooth(problem))
    solution = automatic_search(
        model, None, Guide.none(problem), n_sources, max_sources
    )
    common = []
    for source in sorted(solution.sources, key=lambda source: -source.energy):
        peak = np.abs(source.amplitude).max() or 1.0
        assert source.covariance is not None and source.p_value is not None
        common.append(
            SharedSource(
                source.position,
                source.covariance,
                source.p_value,
                source.amplitude / peak,
                peak * source.orientation,
                source.is_ambiguous
                or is_vague(source)
                or is_widespread(problem, source, not has_meg),
                source.pair,
                source.span,
            )
        )
    personal = personal_sources(people, positions, rate, max_sources) if has_meg else []
    sources = personal + [source for source in common if not is_near(source, personal)]
    sources = [replace(s, p_value=min(s.p_value * (1 + has_meg), 1)) for s in sources]
    return GroupSolution(
        sources[: n_sources or max_sources], times, sfreq, problem, solution
    )


def member_solution(
    problem: Problem, shared: list[SharedSource], damping: float
) -> Solution:
    """Fit one person's orientations and time courses at the group's places.

    The sources are given in this person's head, and at this person's times.
    """
    if not shared:
        return group_solution(problem, [], has_uncertainty=True)
    positions = np.array([source.position for source in shared])
    gaps, points = problem.grid.tree.query(positions)
    is_smooth = gaps.max() < problem.grid.reach and not why_not_smooth(problem)
    gains = (SmoothGain if is_smooth else GridGain)(problem)(positions)[:, 0]
    if problem.is_fixed:
        moments = np.ones((len(shared), 1))
    elif any(source.moment is None for source in shared):
        moments = damped_moments(problem, orient_dipoles(problem, list(points)))
    else:
        moments = _posterior_moments(problem, gains, shared)
    fields = np.einsum("ki,kid->kd", moments, gains)
    metric = None
    if damping:  # the group's sources lie amid diffuse activity
        metric = Background(problem, np.ones(len(problem.gain))).metric(problem.data)
    courses = time_courses(fields, problem.data, metric, damping)
    currents = moments[..., None] * courses[:, None]
    sources = []
    for k, (common, p_value) in enumerate(zip(shared, _p_values(problem, fields))):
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
                p_value=p_value,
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


def _p_values(problem: Problem, fields: np.ndarray) -> list[float]:
    """Return the chance of so much activity along each field, whose place was given."""
    filters = unit_rows(fields)
    factors = np.maximum(problem.activity.spectra.factors(filters), 1e-12)
    scores = best_scores(
        (filters @ problem.activity.white / np.sqrt(factors)).T[..., None]
    )
    return np.exp(-np.maximum(scores, 0)).tolist()
