"""One list of sources from the fits of a study's mean and of its kinds of average."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...noise.algebra import spectrum
from ..geometry.interpolation import gain_at
from ..model.sets import Midline
from ..plausibility import is_vague, is_widespread
from ..problem import Problem
from ..solution import Solution
from .people import SharedSource

KNOWN_TO = 1e-5  # m: a source this near to a place that was given is that one
# The kinds cancel where their mean keeps less than this share of their power. A guess
# between two cases: one kind twice as strong as three others leaves 0.89, and one
# silent kind of two leaves 0.5.
CANCELS = 0.75
ACTIVE = 0.3  # of a source's peak, which is about a tenth of its power


@dataclass(frozen=True, eq=False)
class Fit:
    """The sources of one average over people."""

    people: np.ndarray  # (n_people,): who is in it
    problem: Problem
    solution: Solution


def merged_sources(
    fits: list[Fit], known: np.ndarray, has_meg: bool
) -> list[SharedSource]:
    """Join the sources that lie together. The first fit is that of the mean.

    The mean's places come first, since everybody is behind them. The other kinds were
    chosen from the data, so their sources get the p-values that they have in the mean.
    """
    in_mean, *in_kinds = (
        _shared(fit, k, len(fits), known, has_meg) for k, fit in enumerate(fits)
    )
    fit_of = {source: k for k, sources in enumerate(in_kinds) for source in sources}

    def alike(source: SharedSource, others: list[SharedSource]) -> list[SharedSource]:
        elsewhere = (other for other in others if fit_of[other] != fit_of.get(source))
        return [other for other in elsewhere if source.is_near(other.position)[0]]

    every, merged = list(fit_of), []
    left = sorted(every, key=lambda s: (-len(alike(s, every)), -_size(s)))
    remnants = [source for source in in_mean if _is_remnant(source, fits, every)]
    pairs = {source.pair for source in remnants} - {None}
    for source in in_mean:
        near = alike(source, left)
        if near or source.is_known or not (source in remnants or source.pair in pairs):
            merged.append(_joined(source, near))
            left = [other for other in left if other not in near]
    n_in_mean = len(merged)
    while left:
        near = alike(source := left.pop(0), left)
        merged.append(replace(_joined(source, near), is_in_mean=False))
        left = [other for other in left if other not in near]
    if len(merged) > n_in_mean:
        fields = shared_fields(fits[0].problem, merged)
        p_values = fits[0].problem.evidence.p_values(fields, list(fields[:, None]))
        for k in range(n_in_mean, len(merged)):
            merged[k] = replace(merged[k], p_value=float(p_values[k]))
    return merged


def with_mirrored_moments(
    sources: list[SharedSource], midline: Midline | None
) -> list[SharedSource]:
    """Give the sides of each pair of regions one mirrored orientation.

    Diffuse activity turns each side's own estimate. Everybody's waveforms are fitted
    along it, so the sides would then seem to differ where they do not.
    """
    sources = list(sources)
    for j, k in combinations(range(len(sources)), 2):
        ours, theirs = sources[j], sources[k]
        if midline and ours.span and ours.pair is not None and ours.pair == theirs.pair:
            moments = np.array([ours.moment, midline.reflection @ theirs.moment])
            sizes, axis = np.linalg.norm(moments, axis=1), _main_axis(moments)
            sources[j] = replace(ours, moment=sizes[0] * axis)
            sources[k] = replace(theirs, moment=sizes[1] * midline.reflection @ axis)
    return sources


def shared_fields(problem: Problem, sources: list[SharedSource]) -> np.ndarray:
    """Return the fields of sources that have common moments, (n_sources, n_dims)."""
    gains = gain_at(problem, np.array([source.position for source in sources]))
    return np.einsum("ki,kid->kd", np.array([s.moment for s in sources]), gains)


def _shared(
    fit: Fit, index: int, n_fits: int, known: np.ndarray, has_meg: bool
) -> list[SharedSource]:
    """Describe a fit's sources, with labels of pairs that no other fit has."""
    problem, sources = fit.problem, []
    for source in sorted(fit.solution.sources, key=lambda source: -source.energy):
        peak = np.abs(source.amplitude).max() or 1.0
        assert source.covariance is not None and source.p_value is not None
        gaps = np.linalg.norm(known - source.position, axis=1)
        is_broad = is_vague(source) or is_widespread(problem, source, not has_meg)
        sources.append(
            SharedSource(
                position=source.position,
                covariance=source.covariance,
                p_value=source.p_value,
                course=source.amplitude / peak,
                moment=peak * source.orientation,
                is_widespread=source.is_ambiguous or is_broad,
                pair=None if source.pair is None else source.pair * n_fits + index,
                span=source.span,
                is_known=bool(np.any(gaps < KNOWN_TO)),
            )
        )
    return sources


def _size(source: SharedSource) -> float:
    return float(
        np.linalg.norm(np.array(source.moment)) * np.linalg.norm(source.course)
    )


def _joined(source: SharedSource, others: list[SharedSource]) -> SharedSource:
    """Turn a source to the main axis of its own moment and those of its like."""
    if not others:
        return source
    moments = np.array([each.moment for each in [source, *others]])
    return replace(source, moment=np.linalg.norm(moments[0]) * _main_axis(moments))


def _main_axis(moments: np.ndarray) -> np.ndarray:
    """Return the principal axis of some moments, with the sign of the first."""
    axis = spectrum(moments.T @ moments)[1][:, 0]
    return axis * np.copysign(1, axis @ moments[0])


def _is_remnant(
    source: SharedSource, fits: list[Fit], others: list[SharedSource]
) -> bool:
    """Tell whether a region of the mean may be what is left of kinds that cancel.

    Their diffuse activity does not cancel with their sources. A mean of clean dipoles
    has no such remnant.
    """
    if source.span is None or not others:
        return False
    span = slice(source.span[0], source.span[1] + 1)
    ours, *theirs = (np.sum(fit.problem.noise.window[:, span] ** 2) for fit in fits)
    is_covered = any(np.abs(other.course[span]).max() > ACTIVE for other in others)
    return bool(is_covered and ours < CANCELS * np.mean(theirs))
