"""The search over time: when, and in which frequencies, a time course is active.

A tile is a span of time in the lowest cosines of the window. Their number and the
span's length are powers of two, so that a brief response in a long window is
tested on a few numbers, not on all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct
from scipy.special import chdtrc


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


def within_span(cosines: np.ndarray, span: slice) -> np.ndarray:
    """Set all but a span of samples to zero; time is the first axis."""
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
    shapes = [
        (*shape, energies.max(axis=0).max(axis=-1))
        for *shape, energies in tile_energies(cosines)
    ]
    _, lengths, penalties, peaks = map(np.array, zip(*shapes))
    return np.max(surprise(peaks, lengths[:, None]) - penalties[:, None], axis=0)


def best_tile(cosines: np.ndarray) -> tuple[float, int, Tile]:
    """Return the best score of any course, (n_cosines, n_rows), its row and tile."""
    shapes = [
        (*shape, index := energies.argmax(), energies.flat[index])
        for *shape, energies in tile_energies(cosines)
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


def tile_energies(cosines: np.ndarray) -> Iterator[tuple[int, int, float, np.ndarray]]:
    """Yield each shape of tile, its penalty, and its energy at each place in time."""
    n_octaves = (len(cosines) - 1).bit_length() + 1
    n_shapes = n_octaves * (n_octaves + 1) / 2
    for octave in range(n_octaves):
        cutoff = min(2**octave, len(cosines))
        energies = np.zeros((2**octave, *cosines.shape[1:]), cosines.dtype)
        energies[:cutoff] = idct(cosines[:cutoff], axis=0, norm="ortho") ** 2
        for length in (2**k for k in range(octave + 1)):
            if length == 2:
                energies = energies[:-1] + energies[1:]
            elif length > 2:  # neighbours overlap by half
                energies = energies[:-2:2] + energies[2::2]
            penalty = math.log(n_shapes * max(cutoff / length, 1))
            yield cutoff, min(length, cutoff), penalty, energies
