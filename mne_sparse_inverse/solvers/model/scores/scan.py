"""The scan of many dipoles for their best score, and what that search costs."""

import numpy as np

from ....stats.tail import gumbel_at
from .tiles import best_scores

# Bonferroni's counts. Sensors tell about a thousand places apart, 10 mm from each
# other, and ten orientations at a place.
N_PLACES, N_ORIENTATIONS = 1000, 10
EXPLORE = 0.5  # the false-alarm rate at which a search goes on; the test comes later
MAX_VALUES = 2**23  # of probes times samples times flips that are scanned; cost limit
BATCH = 2**17  # values at a time, which fit a processor's cache


def count_tests(n_points: int, n_orient: int) -> float:
    """Return how many independent dipoles a search amounts to."""
    return min(n_points, N_PLACES) * (N_ORIENTATIONS if n_orient > 1 else 1)


def score_at(false_alarm: float, n_tests: float) -> float:
    """Return the score that the best of independent tests exceeds at a given rate."""
    return float(np.log(n_tests)) + gumbel_at(false_alarm)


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
