"""A linear model's residuals, and its t for many replicates at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr


@dataclass(frozen=True, eq=False)
class Residuals:
    """The map from n values to the n - q uncorrelated residuals of q covariates.

    Freedman and Lane resample the residuals of the covariates. Plain residuals are
    correlated, and too small. Theil's are neither, which makes the test exact in
    Gaussian noise (Huh and Jhun). Each stays as near to one value as it can, and so
    keeps that value's own variance.
    """

    kept: np.ndarray  # (n - q,): the value that each residual stands for
    shared: np.ndarray  # (n, r): weights of the sums that are added to those
    shares: np.ndarray  # (n - q, r): how much of each sum

    @classmethod
    def none(cls, count: int) -> "Residuals":
        """Return the map that leaves all values as they are."""
        return cls(np.arange(count), np.zeros((count, 0)), np.zeros((count, 0)))

    @classmethod
    def of(cls, covariates: np.ndarray, regressor: np.ndarray) -> "Residuals":
        """Take out orthonormal columns, at the cost of values of little leverage."""
        leverage = np.abs(regressor) / np.abs(regressor).max()
        # Rounded, so that the first of equals is taken on any machine.
        pivots = qr(np.round(covariates.T / (1 + leverage), 9), mode="r", pivoting=True)
        kept = np.sort(pivots[1][covariates.shape[1] :])
        shares, sizes, turn = np.linalg.svd(covariates[kept], full_matrices=False)
        stretch = (1 - sizes**2) ** -0.5
        shared = -covariates @ turn.T * sizes * stretch
        shared[kept] += shares * (stretch - 1)
        return cls(kept, shared, shares)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of values, (n,) or (n, n_columns)."""
        return values[self.kept] + self.shares @ (self.shared.T @ values)


def one_sample_t(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return Student's t for each row of signs and each column of values."""
    sizes = np.linalg.norm(values, axis=0) * np.sqrt(len(values))
    cosines = _ratio(signs.astype(values.dtype) @ values, sizes)
    return cosines * np.sqrt((len(values) - 1) / np.maximum(1 - cosines**2, 1e-6))


def welch_t(labels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the difference of two sets and its t, for each row of labels.

    Permuting a studentised statistic keeps its rate when the sets differ in variance
    (Winkler et al., "Permutation inference for the general linear model").
    """
    means, errors = [], []
    for members in (labels, ~labels):
        count = int(members[0].sum())
        shares = members.astype(values.dtype) / count
        means.append(mean := shares @ values)
        errors.append(np.maximum(shares @ values**2 - mean**2, 0) / max(count - 1, 1))
    changes = means[0] - means[1]
    return changes, _ratio(changes, np.sqrt(errors[0] + errors[1]))


def _ratio(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.divide(values, sizes, out=np.zeros_like(values), where=sizes > 0)
