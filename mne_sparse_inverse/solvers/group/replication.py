"""Whether other people would give the same sources, as halves of a group show it."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ..problem import Problem
from ..solution import Solution
from .merging import Fit
from .people import SharedSource

N_HALVES = 20
MIN_PEOPLE = 12  # fewer have halves that show too little

# From other data of a problem, on its sensors, to the places of their sources, with the
# samples in which those are active. They come in turn, so that a caller may stop early.
Refit = Callable[[np.ndarray], Iterator[tuple[np.ndarray, slice]]]


def random_halves(n_people: int) -> np.ndarray:
    """Mark the people of each half; both halves of a split are used."""
    if n_people < MIN_PEOPLE:
        return np.zeros((0, n_people), bool)
    first = np.tile(np.arange(n_people) < n_people // 2, (N_HALVES // 2, 1))
    first = np.random.default_rng(0).permuted(first, axis=1)
    return np.vstack([first, ~first])


def replications(
    sources: list[SharedSource],
    fits: list[Fit],
    prepare: Callable[[Problem, Solution], Refit],
) -> np.ndarray:
    """Return the share of the halves in which any of the fits finds each source."""
    halves = random_halves(len(fits[0].people))
    if not len(halves) or not sources:
        return np.full(len(sources), np.nan)
    refits = {f: prepare(f.problem, f.solution) for f in fits if f.solution.sources}
    found = np.zeros((len(halves), len(sources)), bool)
    for is_found, half in zip(found, halves):
        searches = (
            refit(_mean_of(fit.problem, half[fit.people]))
            for fit, refit in refits.items()
            if half[fit.people].any()
        )
        for places, span in chain.from_iterable(searches):
            is_found |= [_is_among(source, places, span) for source in sources]
            if is_found.all():
                break
    return found.mean(axis=0)


def _is_among(source: SharedSource, places: np.ndarray, span: slice) -> bool:
    """Require a place at the source's own times. Of many, one is near it by chance."""
    first, last = source.span or (span.start, span.start)
    return bool(
        first < span.stop and last >= span.start and source.is_near(places).any()
    )


def _mean_of(problem: Problem, half: np.ndarray) -> np.ndarray:
    """Average a half, and scale it so that its noise is that of the whole group."""
    trials, weights = problem.noise.trials, problem.noise.weights
    assert trials is not None and weights is not None
    return np.sqrt(half.mean()) * trials.response(trials.window, weights * half)
