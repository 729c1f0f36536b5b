"""The types of spike in a recording: both passes, and what joins and parts them."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...noise.algebra import unit_rows
from .candidates import seeds
from .matching import LEAST_FIT, OWN, Events, grown, mean_snippet, refined
from .rivals import BACKGROUND, rival_of
from .timing import best_shifts, peak_near
from .trace import AFTER, BEFORE, RATE, Trace, snippets

SAME_FIELD = 0.85  # the cosine at which two types' fields are one focus
MIN_EVENTS, BRIEF = 3, 30.0  # fewer do not recur; but two do, in under so many seconds
MAX_SEEDS = 30  # a cost limit


@dataclass(frozen=True, eq=False)
class Sorted:
    """The spikes of a recording, and what else recurs in it."""

    types: list[np.ndarray]  # the samples of each one's peaks, the likeliest type first
    rivals: list[str]  # what the other transients were taken for


def sort_spikes(
    trace: Trace, progress: Callable[[range], Iterable[int]] = iter
) -> Sorted:
    """Grow one set of like candidates after another, and keep those that are spikes."""
    is_taken, types, rivals = (
        np.zeros(len(trace.good), bool),
        list[Events](),
        Counter[str](),
    )
    is_brief = trace.good.sum() < BRIEF * RATE
    fewest = MIN_EVENTS - is_brief
    for _, (seed, loud) in zip(progress(range(MAX_SEEDS)), seeds(trace, is_taken)):
        # In a long recording a few events weigh too little to hide each other.
        events = refined(trace, seed, loud if is_brief else loud[:0])
        if len(events) < fewest:
            continue
        if (rival := rival_of(trace, events)) is None:
            types = _with(trace, types, events)
        elif rival != BACKGROUND:
            rivals[rival] += len(events)
        if rival != BACKGROUND:
            is_taken |= _near(trace, events)
    types = [events for events in _parted(trace, types) if len(events) >= fewest]
    types.sort(key=lambda events: -np.median(events.scores) * np.sqrt(len(events)))
    peaks = [_at_peaks(trace, events) for events in types]
    return Sorted(peaks, [name for name, _ in rivals.most_common()])


def spikes_like(trace: Trace, examples: list[np.ndarray]) -> list[np.ndarray]:
    """Return the peaks of the events like each set of examples, with those examples."""
    found = []
    for marks in examples:
        marks = marks + best_shifts(snippets(trace.values, marks), BEFORE, RATE)
        found.append(grown(trace, marks.clip(BEFORE, len(trace.good) - AFTER - 1)))
    return [_at_peaks(trace, events) for events in _parted(trace, found)]


def _field(trace: Trace, events: Events) -> np.ndarray:
    """Return the average's field at its peak."""
    average = mean_snippet(trace.values, events.samples)
    return unit_rows(average[:, peak_near(average, BEFORE, RATE)])


def _near(trace: Trace, events: Events) -> np.ndarray:
    is_event = np.zeros(len(trace.good), bool)
    is_event[events.samples] = True
    return maximum_filter1d(is_event, 2 * OWN + 1)


def _with(trace: Trace, types: list[Events], new: Events) -> list[Events]:
    """Add events to the type that has their field, or most of them; else a new type."""
    for k, old in enumerate(types):
        is_known, alike = (
            _near(trace, old)[new.samples],
            _field(trace, old) @ _field(trace, new),
        )
        if alike > SAME_FIELD:
            is_clear = new.scores > LEAST_FIT * np.median(old.scores)
            return [*types[:k], old + new[is_clear & ~is_known], *types[k + 1 :]]
        if is_known.mean() > 0.5 and _near(trace, new)[old.samples].mean() > 0.5:
            return types
    return [*types, new]


def _parted(trace: Trace, types: list[Events]) -> list[Events]:
    """Give an event that several types have to the one that it fits best."""
    best = np.zeros(len(trace.good), np.float32)
    for events in types:
        best[events.samples] = np.maximum(best[events.samples], events.fits)
    best = maximum_filter1d(best, 2 * OWN + 1)
    return [e[e.fits.astype(np.float32) >= best[e.samples]] for e in types]


def _at_peaks(trace: Trace, events: Events) -> np.ndarray:
    if not len(events):
        return events.samples
    average = mean_snippet(trace.values, events.samples)
    return events.samples + peak_near(average, BEFORE, RATE) - BEFORE
