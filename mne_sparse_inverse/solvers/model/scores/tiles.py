"""The search over time: when, and in which frequencies, a time course is active.

A tile is a span of time in the lowest cosines of the window. Their number and the
span's length are powers of two, so that a brief response in a long window is
tested on a few numbers, not on all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.fft import dct, idct
from scipy.special import chdtrc

SHORT = 256  # samples, for which a matrix product is faster than a transform


@dataclass(frozen=True)
class Tile:
    """Some of the samples that the lowest ``cutoff`` cosines resolve."""

    cutoff: int
    start: int
    length: int

    def restrict(self, cosines: np.ndarray) -> np.ndarray:
        """Set all that lies outside the tile to zero; time is the last axis."""
        samples = idct(cosines[..., : self.cutoff], norm="ortho")
        samples[..., : self.start] = samples[..., self.start + self.length :] = 0
        kept = np.zeros_like(cosines)
        kept[..., : self.cutoff] = dct(samples, norm="ortho")
        return kept

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end, as shares of the window."""
        return self.start / self.cutoff, min(
            (self.start + self.length) / self.cutoff, 1
        )


def within_span(cosines: np.ndarray, span: slice | None) -> np.ndarray:
    """Set all but a span of samples to zero; time is the first axis."""
    if span is None:
        return cosines
    samples = np.zeros_like(cosines)
    samples[span] = idct(cosines, axis=0, norm="ortho")[span]
    return dct(samples, axis=0, norm="ortho")


def surprise(energy: np.ndarray, n_values: np.ndarray | int) -> np.ndarray:
    """Return -log of the chance that white noise has more energy in so many values."""
    energy = np.asarray(energy, float)
    ratio = np.maximum(energy / n_values, 1)
    bound = n_values * (ratio - 1 - np.log(ratio)) / 2  # Chernoff's, against underflow
    return np.maximum(-np.log(np.maximum(chdtrc(n_values, energy), 1e-300)), bound)


def best_scores(cosines: np.ndarray) -> np.ndarray:
    """Return the best tile's score in any row of each set of standardised courses.

    The shape is (n_cosines, n_sets, n_rows). A score is -log of a tile's p-value,
    after Bonferroni's correction for the search over tiles.
    """
    return best_in(octaves(cosines))[:, 0]


def best_in(parts: list[np.ndarray], counts: tuple[int, ...] = (1,)) -> np.ndarray:
    """Return those scores from the courses' :func:`octaves`, (n_sets, n_periods).

    The window is cut into each of ``counts`` periods in turn, from 1 up. A tile belongs
    to the shortest period that is as long as it, and that holds its middle.
    """
    found = []
    for cutoff, length, penalty, energies in tile_energies(parts):
        level = np.searchsorted(counts, cutoff / length, "right") - 1
        middles = np.arange(len(energies)) * max(length // 2, 1) + length / 2
        starts = np.searchsorted(
            middles, cutoff * np.arange(counts[level]) / counts[level]
        )
        found += [
            (k, length, penalty, energies[first:last].max(axis=0).max(axis=-1))
            for k, (first, last) in enumerate(
                pairwise([*starts, len(middles)]), sum(counts[:level])
            )
            if last > first
        ]
    periods, lengths, penalties, peaks = map(np.array, zip(*found))
    best = np.full((sum(counts), peaks.shape[1]), -penalties.max())
    np.maximum.at(best, periods, surprise(peaks, lengths[:, None]) - penalties[:, None])
    return best.T


def periods_of(start: float, stop: float, counts: tuple[int, ...]) -> np.ndarray:
    """Mark the periods that hold the tiles of a span, given as shares of the window."""
    marks = []
    for count, finer in pairwise([*counts, np.inf]):
        ends = np.linspace(0, 1, int(count) + 1)
        marks.append(
            (ends[1:] > start) & (ends[:-1] < stop) & (stop - start > 1 / finer)
        )
    return np.concatenate(marks)


def best_tile(cosines: np.ndarray) -> tuple[float, int, Tile]:
    """Return the best score of any course, (n_cosines, n_rows), its row and tile."""
    shapes = [
        (*shape, index := energies.argmax(), energies.flat[index])
        for *shape, energies in tile_energies(octaves(cosines))
    ]
    cutoffs, lengths, penalties, indices, peaks = map(np.array, zip(*shapes))
    scores = surprise(peaks, lengths) - penalties
    k = scores.argmax()
    place, row = divmod(int(indices[k]), cosines.shape[1])
    length = int(lengths[k])
    return (
        float(scores[k]),
        row,
        Tile(int(cutoffs[k]), place * max(length // 2, 1), length),
    )


def octaves(cosines: np.ndarray) -> list[np.ndarray]:
    """Return the samples of the lowest 1, 2, 4 and so on cosines, and of all."""
    cutoffs = 2 ** np.arange((len(cosines) - 1).bit_length() + 1)
    return [_samples(cosines[:cutoff]) for cutoff in cutoffs]


def filled_octaves(is_filled: np.ndarray) -> slice:
    """Return the cosines below the octaves that a filter has emptied."""
    return slice(2 ** int(np.flatnonzero(is_filled).max(initial=0)).bit_length())


def _samples(cosines: np.ndarray) -> np.ndarray:
    if len(cosines) > SHORT:
        return idct(cosines, axis=0, norm="ortho")
    return np.tensordot(_synthesis(len(cosines), cosines.dtype), cosines, 1)


@lru_cache(32)
def _synthesis(length: int, dtype: np.dtype) -> np.ndarray:
    return idct(np.eye(length, dtype=dtype), axis=0, norm="ortho")


def tile_energies(
    parts: list[np.ndarray],
) -> Iterator[tuple[int, int, float, np.ndarray]]:
    """Yield each shape of tile, its penalty, and its energy at each place in time."""
    n_shapes = len(parts) * (len(parts) + 1) / 2
    for octave, samples in enumerate(parts):
        cutoff = len(samples)
        energies = np.zeros((2**octave, *samples.shape[1:]), samples.dtype)
        np.square(samples, out=energies[:cutoff])
        for length in (2**k for k in range(octave + 1)):
            if length == 2:
                energies = energies[:-1] + energies[1:]
            elif length > 2:  # neighbours overlap by half
                energies = energies[:-2:2] + energies[2::2]
            penalty = math.log(n_shapes * max(cutoff / length, 1))
            yield cutoff, min(length, cutoff), penalty, energies
