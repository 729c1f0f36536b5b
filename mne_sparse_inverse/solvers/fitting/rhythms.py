"""The dipoles of a rhythm: locked in phase, or changed in power."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.interpolation import GridGain, SmoothGain
from ..model.model_error import LARGEST_ERROR
from ..model.prior import Prior
from ..model.scores.contrast import strongest_change
from ..model.search import log_probability
from ..plausibility import source_p_values
from ..problem import Problem
from ..solution import Solution, Source
from .maps import describe_map, map_search

# Of the sensors' variance. A pattern errs by the head model more than by noise, and
# full whitening would magnify that error. Chosen by trial, on fist movements.
LOADING = 0.5
SAME_PLACE = 0.02  # m: a later pattern as near as this is the same source's


@dataclass(frozen=True, eq=False)
class Finding:
    """A source, with the whitened pattern that it was fitted to, per A·m."""

    source: Source
    pattern: np.ndarray
    p_value: float

    @property
    def is_dipolar(self) -> bool:
        """Whether the dipole explains most of the pattern."""
        return bool(
            2 * np.sum(self.source.topographies[0] ** 2) > np.sum(self.pattern**2)
        )


def steady_sources(problem: Problem, solution: Solution) -> list[Finding]:
    """Describe the sources of a spectrum's real and imaginary parts."""
    residual, sources = problem.data - solution.fitted, solution.sources
    return [
        Finding(
            source,
            source.topographies[0]
            + residual @ source.amplitude / np.sum(source.amplitude**2),
            p_value,
        )
        for source, p_value in zip(sources, source_p_values(problem, sources))
    ]


def changed_sources(
    problem: Problem,
    prior: Prior,
    sets: tuple[np.ndarray, np.ndarray],
    units: tuple[np.ndarray, np.ndarray],
    max_sources: int,
    rises_only: bool,
) -> list[Finding]:
    """Fit a dipole or a pair to the pattern of one significant change after another.

    ``sets`` and ``units`` are those of :func:`strongest_change`, on the sensors.
    """
    findings: list[Finding] = []
    white = problem.whitener @ sets[0], problem.whitener @ sets[1]
    found, p_value = np.zeros((0, len(problem.data))), 0.0
    while len(findings) < max_sources and len(found) < len(problem.data) / 3:
        change = strongest_change(
            white,
            units,
            problem.probes.fields,
            found,
            problem.false_alarm,
            rises_only,
        )
        if change is None:
            break
        p_value = max(p_value, change.p_value)
        new = _fitted(problem, prior, change.pattern, found, p_value)
        # The dipoles and not their pattern, which may hold another source too.
        found = np.vstack([found, *(finding.source.topographies[0] for finding in new)])
        places = np.reshape([finding.source.position for finding in findings], (-1, 3))
        for finding in new:
            gaps = np.linalg.norm(places - finding.source.position, axis=1)
            if gaps.min(initial=np.inf) > SAME_PLACE:
                findings.append(finding)
    return findings[:max_sources]


def _fitted(
    problem: Problem,
    prior: Prior,
    pattern: np.ndarray,
    found: np.ndarray,
    p_value: float,
) -> list[Finding]:
    """Fit a dipole or a pair to a pattern from which ``found`` were projected."""
    size = np.sqrt(len(pattern)) / LARGEST_ERROR / np.linalg.norm(pattern)
    blind = problem.without(found).with_white_data(size * pattern[:, None])
    search = map_search(blind, prior)
    fit = max(
        search.added(search.model.nothing(), search.proposer), key=log_probability
    )
    solution = describe_map(search, fit)
    left = (blind.data - solution.fitted)[:, 0] / len(solution.sources)
    gain = SmoothGain(problem) if search.model.off_grid else GridGain(problem)
    findings = []
    for source in solution.sources:
        moment = source.orientation
        if problem.is_fixed:
            moment = (
                moment[None] @ problem.normals[problem.grid.nearest(source.position)]
            )
        field = moment @ gain(source.position[None])[0, 0]
        whole = replace(source, topographies=field[None])
        findings.append(Finding(whole, field + left / source.amplitude[0], p_value))
    return findings
