"""The test of a maximum, which corrects for a search over places and times.

See Nichols and Holmes, "Nonparametric permutation tests for functional neuroimaging".
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .resampling import Resampling

# From some rows of a resampling to maxima, (n_kinds, n_rows, n_parts): one for each
# kind of statistic, and for each part of the search.
Statistic = Callable[[np.ndarray], np.ndarray]

BATCH = 50  # rows at a time
ROUNDING = 1e-4  # of single precision, within which two values are a tie


class MaximumTest:
    """Compares a value with the maxima of replicates.

    Kinds of statistic are put on one scale by their ranks, as Tippett combined
    p-values. The maximum over the kinds is then what is resampled.
    """

    def __init__(self, statistic: Statistic, resampling: Resampling) -> None:
        self.statistic, self.resampling = statistic, resampling
        self._maxima = statistic(resampling.rows[:BATCH])

    @property
    def recorded(self) -> np.ndarray:
        """The recording's maximum of each kind."""
        return self._maxima[:, 0].max(axis=1)

    @cached_property
    def is_hopeless(self) -> bool:
        """Whether the first replicates already show that nothing will pass."""
        return self._is_settled(self._share(self.recorded, slice(None)))

    def p_value(
        self, values: np.ndarray | None = None, within: np.ndarray | None = None
    ) -> float:
        """Test a value of each kind; by default the recording's maxima.

        ``within`` holds the indices of the parts in which the values lie. Then the test
        steps down: other parts that pass leave, since they inflate the replicates.
        """
        values = self.recorded if values is None else values
        left, floor = np.ones(self._maxima.shape[2], bool), 0.0
        if within is None:
            return self._tested(values, left)
        while True:
            p_value = self._tested(values, left)
            others = np.setdiff1d(np.flatnonzero(left), within)
            rivals = [self._tested(self._maxima[:, 0, k], left) for k in others]
            lowest = min(rivals, default=1.0)
            if lowest >= p_value or lowest > self.resampling.level:
                return max(p_value, floor)
            floor = max(floor, lowest)
            left[others[np.less_equal(rivals, floor)]] = False

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """Test many values of a single kind of statistic, against all replicates."""
        self._resample(len(self.resampling.rows))
        maxima = np.sort(self._maxima[0].max(axis=1))
        values = np.minimum(values, self.recorded[0])
        below = np.searchsorted(maxima, values - ROUNDING * np.abs(values))
        return (len(maxima) - below) / len(maxima)

    def threshold(self, kind: int) -> float:
        """Return about the least value of one kind that passes, after a test has."""
        maxima = self._maxima[kind].max(axis=1)
        return min(np.quantile(maxima, 1 - self.resampling.level), maxima[0])

    def _tested(self, values: np.ndarray, parts: np.ndarray) -> float:
        """Resample to the end, or until failure is sure (Besag and Clifford)."""
        while True:
            share, done = self._share(values, parts), self._maxima.shape[1]
            if done == len(self.resampling.rows) or self._is_settled(share):
                return share
            self._resample(2 * done)

    def _resample(self, count: int) -> None:
        rows = self.resampling.rows
        starts = range(self._maxima.shape[1], min(count, len(rows)), BATCH)
        batches = (rows[start : start + BATCH] for start in starts)
        self._maxima = np.hstack([self._maxima, *map(self.statistic, batches)])

    def _share(self, values: np.ndarray, parts: np.ndarray | slice) -> float:
        """Return the share of the rows so far that reach some values.

        None counts for more than the recording's maximum, since the replicates were
        searched no better. Equal ranks are told apart by the distance from the median.
        """
        maxima = self._maxima[..., parts].max(axis=2)
        scores = np.full(maxima.shape[1] + 1, -np.inf)
        for value, kind in zip(np.minimum(values, maxima[:, 0]), maxima):
            ordered, every = np.sort(kind), np.append(value, kind)
            ranks = np.searchsorted(ordered, every - ROUNDING * np.abs(every))
            low, middle = ordered[[len(kind) // 4, (len(kind) - 1) // 2]]
            reached = ordered[ranks.clip(max=len(kind) - 1)]
            excess = (reached - middle) / (middle - low + 1)
            scores = np.maximum(scores, ranks + np.arctan(excess) / np.pi)
        return float(np.mean(scores[1:] >= scores[0]))

    def _is_settled(self, share: float) -> bool:
        done = self._maxima.shape[1]
        expected = self.resampling.level * done
        return bool(share * done - 1 > expected + 3 * np.sqrt(expected) + 1)
