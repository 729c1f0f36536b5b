"""The sources that a group shares."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..model.prior import Prior
from ..problem import Problem
from ..solution import Solution
from .common_moments import Common, pair_gains, shared_sensors
from .kinds import find_kinds
from .merging import Fit, merged_sources, with_mirrored_moments
from .people import Person, SharedSource, in_fixed_order, shared_times
from .personal_moments import Energies, has_control, measure_energies, personal_sources
from .replication import Refit, replications


class Method(Protocol):
    """A search for sources, with its options."""

    @property
    def prior(self) -> Prior:
        """Where sources are likely."""

    @property
    def known(self) -> np.ndarray:
        """The places that are always reported, (n, 3)."""

    @property
    def most(self) -> int:
        """How many sources may be reported."""

    def allows(self, problem: Problem, place: np.ndarray) -> bool:
        """Tell whether a source may be reported at a place."""

    def solve(self, problem: Problem) -> Solution:
        """Find the sources that pass the test."""

    def solve_regions(self, problem: Problem) -> Solution:
        """Do the same for a response that is known to lie amid diffuse activity."""

    def refit(self, problem: Problem, solution: Solution) -> Refit:
        """Prepare to fit other data as that solution was fitted, but with no test."""


@dataclass(frozen=True, eq=False)
class GroupSolution:
    """A group's sources, strongest first."""

    sources: list[SharedSource]
    times: np.ndarray  # (n_times,), s
    sfreq: float
    fits: list[Fit]  # of the common moments: in the mean, then in any kinds of average
    n_blind: int  # people who had no control for the search of personal moments
    within: np.ndarray | None = None  # (n_points,): the region, if one was given

    @property
    def problem(self) -> Problem:
        """The problem of the mean."""
        return self.fits[0].problem

    @property
    def solution(self) -> Solution:
        """The solution of that problem."""
        return self.fits[0].solution

    @property
    def damping(self) -> float:
        """The ridge for the time courses, which regions need."""
        return max(fit.solution.damping for fit in self.fits)


def group_search(
    people: list[Person],
    positions: np.ndarray,
    method: Method,
    *,
    has_meg: bool,
    is_study: bool,
    false_alarm: float,
    rotating: bool,
) -> GroupSolution:
    """Search for common moments, and with MEG for personal ones too.

    The test then resamples the maximum of both searches. In a study, each kind of
    average is fitted too.
    """
    people = in_fixed_order(people)
    times, sfreq = shared_times([(person.times, person.sfreq) for person in people])
    people = [person.at(times, sfreq) for person in people]
    common = Common.of(people, positions)

    def posed(averages: Common, recorded: np.ndarray | None = None) -> Problem:
        problem = averages.problem(false_alarm, rotating, recorded)
        return replace(problem, pairs=pair_gains(problem, method.prior.midline))

    problem = posed(common, shared_sensors(people))
    energies = measure_energies(people, problem.grid, []) if has_meg else None
    problem = replace(problem, rival=energies)
    mean = method.solve(problem)
    fits = [Fit(np.ones(len(people), bool), problem, mean)]
    solve = method.solve_regions if mean.is_regional else method.solve
    for kind in find_kinds(common) if is_study else []:
        own = posed(common.only(kind))
        fits.append(Fit(kind.max(axis=1), own, solve(own)))
    sources = merged_sources(fits, method.known, has_meg)
    if is_study:
        sources = with_mirrored_moments(sources, method.prior.midline)
    if energies:
        sources = _with_personal(sources, people, problem, energies, method)
    sources = _limited(sources, method.most)
    shared = [source for source in sources if source.moment is not None]
    shares = dict(zip(shared, replications(shared, fits, method.refit)))
    return GroupSolution(
        sources=[
            replace(s, replication=float(shares.get(s, s.replication))) for s in sources
        ],
        times=times,
        sfreq=sfreq,
        fits=fits,
        n_blind=has_meg * sum(not has_control(person) for person in people),
    )


def _with_personal(
    common: list[SharedSource],
    people: list[Person],
    problem: Problem,
    energies: Energies,
    method: Method,
) -> list[SharedSource]:
    """Let the sources with personal moments replace the common ones near them."""
    if not (flips := problem.evidence.flips):
        return common
    test = flips.test(problem.colorer.T[:0])
    sources = []
    for new in personal_sources(people, problem.grid, energies, test, method.most):
        near = [source for source in common if source.is_near(new.position)[0]]
        if known := [source for source in near if source.is_known]:
            near = [source for source in near if source not in known[1:]]
            place, spread = known[0].position, known[0].covariance
            new = replace(new, position=place, covariance=spread, is_known=True)
        if new.is_known or method.allows(problem, new.position):
            common = [source for source in common if source not in near]
            sources.append(new)
    return sources + common


def _limited(sources: list[SharedSource], most: int) -> list[SharedSource]:
    """Keep the known sources, and the first of the others."""
    kept = sorted(sources, key=lambda source: not source.is_known)
    kept = kept[: max(most, sum(source.is_known for source in sources))]
    return [source for source in sources if source in kept]
