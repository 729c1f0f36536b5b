"""How often noise alone gives a score as high, for any dipole anywhere."""

from dataclasses import dataclass

import numpy as np

from .tiles import best_scores

# Bonferroni's counts. Sensors tell about a thousand places apart, 10 mm from each
# other, and ten orientations at a place.
N_PLACES, N_ORIENTATIONS = 1000, 10
EXPLORE = 0.5  # the false-alarm rate at which a search goes on; the test comes later
# The scale of a heavy tail that no replicates show. Chosen by trial, for false alarms
# of 3% at a stated 1% on averages of the ongoing suite's tuning runs.
HEAVY = 0.2
MAX_VALUES = 2**24  # of probes times samples times flips that are scanned; cost limit
BATCH = 2**19  # values at a time, which fit a processor's cache


def count_tests(n_points: int, n_orient: int) -> float:
    """Return how many independent dipoles a search amounts to."""
    return min(n_points, N_PLACES) * (N_ORIENTATIONS if n_orient > 1 else 1)


@dataclass(frozen=True)
class Tail:
    """The law of the best of many scores, which is Gumbel's.

    Real noise holds rare large events. Its law is heavy: Gumbel's for the logarithm of
    the score, which is Fréchet's.
    """

    mode: float
    scale: float = 1.0
    is_heavy: bool = False

    @classmethod
    def fit(cls, scores: np.ndarray) -> "Tail":
        """Fit the quartiles of the best scores of replicates."""
        low, middle, high = np.quantile(scores, [0.25, 0.5, 0.75])
        scale = max((high - low) / np.log(np.log(4) / np.log(4 / 3)), 1)
        return cls(middle + scale * np.log(np.log(2)), scale)

    @classmethod
    def fit_heavy(cls, scores: np.ndarray) -> "Tail":
        """Fit the median and the highest decile, where the artefacts are."""
        middle, high = np.log(np.maximum(np.quantile(scores, [0.5, 0.9]), 1))
        scale = max((high - middle) / np.log(np.log(2) / np.log(10 / 9)), HEAVY)
        return cls(middle + scale * np.log(np.log(2)), scale, is_heavy=True)

    def heavy(self) -> "Tail":
        """Return the heavy law with the same mode."""
        return Tail(np.log(max(self.mode, 2)), HEAVY, is_heavy=True)

    def chance_of(self, score: float) -> float:
        """Return the chance that noise scores higher."""
        value = np.log(max(score, 1e-6)) if self.is_heavy else score
        return float(-np.expm1(-np.exp(min((self.mode - value) / self.scale, 10))))

    def score_at(self, false_alarm: float) -> float:
        """Return the score that noise exceeds at the given rate."""
        value = self.mode - self.scale * np.log(-np.log1p(-false_alarm))
        return float(np.exp(value) if self.is_heavy else value)


def score_at(false_alarm: float, n_tests: float) -> float:
    """Return the score that the best of independent tests exceeds at a given rate."""
    return Tail(np.log(n_tests)).score_at(false_alarm)


def thinned(fields: np.ndarray, n_values: int) -> np.ndarray:
    """Keep as many probes as a scan of ``n_values`` each can afford; 100 at least."""
    count = min(len(fields), max(MAX_VALUES // n_values, 100))
    return fields[np.linspace(0, len(fields) - 1, count).astype(int)]


def scan_probes(fields: np.ndarray, sets: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the best score of each set of cosines, (n_cosines, n_sets, n_dims)."""
    n_cosines, n_sets, n_dims = sets.shape
    probes, scores = fields.T.astype(np.float32), []
    step = max(BATCH // (n_cosines * len(fields)), 1)
    for first in range(0, n_sets, step):
        batch = np.ascontiguousarray(sets[:, first : first + step], np.float32)
        courses = (batch.reshape(-1, n_dims) @ probes).reshape(*batch.shape[:2], -1)
        scores.append(best_scores(courses * scales))
    return np.concatenate(scores)
