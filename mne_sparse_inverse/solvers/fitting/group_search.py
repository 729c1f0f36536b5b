"""The sources that a group shares, and the same sources in one of its members."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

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
from .people import Person, SharedSource, in_fixed_order, shared_times
from .personal_moments import has_control, is_near, measure_energies, personal_sources

DEPARTURE = 0.5  # of the group's moment: how far a person's is expected to lie from it


@dataclass(frozen=True, eq=False)
class GroupSolution:
    """A group's sources, strongest first."""

    sources: list[SharedSource]
    times: np.ndarray  # (n_times,), s
    sfreq: float
    problem: Problem  # of the common moments
    solution: Solution  # of that problem
    n_blind: int  # people who had no control for the search of personal moments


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

    The test then resamples the maximum of both searches.
    """
    people = in_fixed_order(people)
    times, sfreq = shared_times(people)
    people = [person.at(times, sfreq) for person in people]
    problem = group_problem(people, positions, false_alarm, rotating)
    energies = measure_energies(people, problem.grid, []) if has_meg else None
    problem = replace(problem, pairs=pair_gains(problem, prior.midline), rival=energies)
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
    personal = []
    if energies and (flips := problem.evidence.flips):
        test = flips.test(problem.colorer.T[:0])
        personal = personal_sources(people, problem.grid, energies, test, max_sources)
    sources = personal + [source for source in common if not is_near(source, personal)]
    n_blind = has_meg * sum(not has_control(person) for person in people)
    return GroupSolution(
        sources[: n_sources or max_sources], times, sfreq, problem, solution, n_blind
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
