"""The other answers that a search met, weighed by their probability."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..geometry.grid import MAX_REACH
from ..model.probability import Fit
from ..model.search import log_probability

SAME = 0.003  # m: fits whose dipoles all lie as near as this are one answer
LIKELY = 0.1  # of the reported answer's probability: a rival worth a note


class Rivals:
    """The distinct fits that are about as probable as the one reported."""

    def __init__(self, visited: list[Fit], fit: Fit) -> None:
        self._fit, self._fits = fit, [fit]
        # The test may have vetoed a part of a more probable fit. That is no rival.
        for other in sorted(visited, key=log_probability, reverse=True):
            is_vetoed = other.log_probability > fit.log_probability + 1
            is_hopeless = other.log_probability < fit.log_probability - 10
            if is_vetoed or is_hopeless or not len(other.dipoles):
                continue
            if not any(_is_same(other, known) for known in self._fits):
                self._fits.append(other)
        self._weights = softmax([f.log_probability for f in self._fits])

    def spreads(self) -> np.ndarray:
        """Return the scatter of each dipole's nearest match over the answers."""
        positions = self._fit.dipoles.positions
        total, weights = np.zeros((len(positions), 3, 3)), np.zeros(len(positions))
        for weight, other in zip(self._weights, self._fits):
            gaps = cdist(positions, other.dipoles.positions)
            offsets = other.dipoles.positions[gaps.argmin(axis=1)] - positions
            # An answer that lacks a source says nothing about its place.
            is_kept = (
                gaps.min(axis=0)[gaps.argmin(axis=1)] > gaps.min(axis=1) / 2 - 1e-9
            )
            total += (
                weight * is_kept[:, None, None] * offsets[:, None] * offsets[..., None]
            )
            weights += weight * is_kept
        return total / weights[:, None, None]

    def is_ambiguous(self, k: int) -> bool:
        """Tell whether a pair and one source between its sides fit about alike."""
        ours = _unit(self._fit, k)
        for weight, other in zip(self._weights, self._fits):
            for j in other.dipoles.firsts if weight > LIKELY * self._weights[0] else ():
                pair, single = sorted([ours, _unit(other, j)], key=len, reverse=True)
                if (len(pair), len(single)) == (2, 1):
                    gap = np.linalg.norm(pair.mean(axis=0) - single)
                    if gap < min(MAX_REACH, cdist(pair, single).min()):
                        return True
        return False


def _unit(fit: Fit, k: int) -> np.ndarray:
    """Return the place of a dipole, with that of its mirror image if it has one."""
    dipoles = fit.dipoles
    firsts = dipoles.firsts
    return dipoles.positions[firsts[dipoles.units[firsts] == dipoles.units[k]]]


def _is_same(first: Fit, second: Fit) -> bool:
    if len(first.dipoles) != len(second.dipoles):
        return False
    gaps = cdist(first.dipoles.positions, second.dipoles.positions)
    return bool(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < SAME)
