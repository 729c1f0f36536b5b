"""The one fitted tail, for data that have no replicates to resample."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tail:
    """Fréchet's law of a maximum, which is Gumbel's for its logarithm.

    It is heavy, because real noise holds rare large events.
    """

    mode: float
    scale: float  # of the logarithm

    @classmethod
    def fit(cls, maxima: np.ndarray, least_scale: float) -> "Tail":
        """Fit the median and the highest decile of some noise's maxima."""
        middle, high = np.log(np.maximum(np.quantile(maxima, [0.5, 0.9]), 1))
        scale = max((high - middle) / np.log(np.log(2) / np.log(10 / 9)), least_scale)
        return cls(np.exp(middle) * np.log(2) ** scale, scale)

    def best_of(self, count: float) -> "Tail":
        """Return the law of the highest of so many independent maxima."""
        return Tail(self.mode * count**self.scale, self.scale)

    def standardised(self, value: float) -> float:
        """Return a value on Gumbel's standard scale, which all such laws share."""
        return float(np.log(max(value, 1e-6) / self.mode) / self.scale)

    def value_at(self, rate: float) -> float:
        """Return the value that noise exceeds at a rate."""
        return float(self.mode * np.exp(self.scale * gumbel_at(rate)))


def chance_of(value: float) -> float:
    """Return the chance of more than a value on Gumbel's standard scale."""
    return float(-np.expm1(-np.exp(min(-value, 10))))


def gumbel_at(rate: float) -> float:
    """Return the value on that scale whose chance is ``rate``."""
    return float(-np.log(-np.log1p(-rate)))
