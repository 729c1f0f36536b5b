"""The components of a study, and which of its sources are active in each."""

from itertools import chain

import numpy as np

from ..geometry.dipoles import time_courses
from ..model.components import FLANK, find_components, run_around
from ..model.diffuse import Background
from .merging import shared_fields
from .search import GroupSolution

ACTIVE = 0.1  # of a source's peak power, which it must reach in a component; a guess


def study_components(found: GroupSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return the components' first and last samples, in the order of time.

    The second array, (n_sources, n_components), marks each source's components. They
    follow from the kinds of average, or else the mean, and so from no label.
    """
    if not found.sources:
        return np.zeros((0, 2), int), np.zeros((0, 0), bool)
    problems = [fit.problem for fit in found.fits[1:] or found.fits]
    backgrounds = [Background(each, np.ones(len(each.gain))) for each in problems]
    powers, spans = _powers(found, backgrounds), list[slice]()
    if any(source.moment is not None for source in found.sources):
        spans = _spans(backgrounds)
    for power in powers:  # a weak source may peak where nothing else does
        peak = int(power.argmax())
        if not any(power[span].max() > 0.5 for span in spans):
            spans.append(run_around(power >= FLANK, peak))
    spans.sort(key=lambda span: span.start)
    is_active = np.transpose([powers[:, span].max(axis=1) > ACTIVE for span in spans])
    ends = np.array([(span.start, span.stop - 1) for span in spans])
    return ends[is_active.any(axis=0)], is_active[:, is_active.any(axis=0)]


def _spans(backgrounds: list[Background]) -> list[slice]:
    """Find the components of all kinds together, then those that one kind adds."""
    spans = find_components(*backgrounds)
    is_free = np.ones(backgrounds[0].problem.data.shape[1], bool)
    is_free[np.r_[tuple(spans)]] = False
    for own in chain.from_iterable(map(find_components, backgrounds)):
        is_inside = np.isin(np.arange(len(is_free)), np.r_[own])
        if is_free[middle := (own.start + own.stop) // 2]:
            run = run_around(is_free & is_inside, middle)
            if 2 * (run.stop - run.start) >= is_inside.sum():
                spans.append(run)
                is_free[run] = False
    return spans


def _powers(found: GroupSolution, backgrounds: list[Background]) -> np.ndarray:
    """Return each source's power over time in all the problems, with a peak of 1."""
    powers = np.array([source.course**2 for source in found.sources])
    rows = [k for k, source in enumerate(found.sources) if source.moment is not None]
    if rows:
        powers[rows] = 0
    for background in backgrounds * bool(rows):
        problem = background.problem
        fields = shared_fields(problem, [found.sources[k] for k in rows])
        metric = background.metric(problem.data) if found.damping else None
        powers[rows] += time_courses(fields, problem.data, metric, found.damping) ** 2
    return (powers + 1e-300) / (powers.max(axis=1, keepdims=True) + 1e-300)
