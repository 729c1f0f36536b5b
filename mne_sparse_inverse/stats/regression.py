"""A linear model of people's waveforms, tested at every sample of every source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, orth
from scipy.ndimage import gaussian_filter1d
from scipy.special import stdtrit

from .maximum import MaximumTest
from .resampling import Resampling, shuffles, sign_flips

SMOOTHING = 0.02  # of the window: the σ of a Gaussian, 16 ms in an epoch of 0.8 s


@dataclass(frozen=True)
class Estimate:
    """One contrast of one measure."""

    effect: float
    low: float  # of the 95% interval
    high: float
    hedges_g: float
    partial_r: float


@dataclass(frozen=True, eq=False)
class Regression:
    """A design whose first column is the intercept, and the contrasts to test.

    Each person's variance is estimated from their own residual (MacKinnon and White's
    HC2). That gives Student's t for a mean, and Welch's for groups.
    """

    design: np.ndarray  # (n_people, n_columns)
    contrasts: np.ndarray  # (n_contrasts, n_columns)
    groups: np.ndarray  # (n_people,): a number for those whose variances are alike

    def of_people(self, order: np.ndarray) -> "Regression":
        """Return the same model with the people in another order."""
        return Regression(self.design[order], self.contrasts, self.groups[order])

    def resampling(self, rate: float) -> Resampling:
        """Flip signs to test the intercept, and else permute the people."""
        if self.contrasts[:, 0].any():
            return sign_flips(len(self.design), rate)
        return shuffles(self.design, rate)

    def test(
        self, courses: np.ndarray, resampling: Resampling
    ) -> tuple[np.ndarray, np.ndarray]:
        """Test courses, (n_people, n_sources, n_times); return each sample's t and p.

        The maximum runs over sources, times and contrasts, and over the courses as they
        are and smoothed. Freedman and Lane's residuals are what is resampled.
        """
        smooth = gaussian_filter1d(courses, SMOOTHING * courses.shape[2])
        values = np.stack([courses, smooth], axis=1).reshape(len(courses), -1)
        nuisance = orth(self.design @ null_space(self.contrasts))
        sizes = np.linalg.norm(values, axis=0)
        values -= nuisance @ (nuisance.T @ values)
        left = np.linalg.norm(values, axis=0)
        values = (values / np.where(left > 1e-9 * sizes, left, np.inf)).astype("f4")

        def highest(rows: np.ndarray) -> np.ndarray:
            t = self._t(rows, resampling.method, values)
            return np.abs(t).max(axis=(0, 2))[None, :, None]

        t = self._t(resampling.rows[:1], resampling.method, values)
        t = t.reshape(-1, *courses.shape[1:])
        t = np.take_along_axis(t, np.abs(t).argmax(axis=0)[None], axis=0)[0]
        return t, MaximumTest(highest, resampling).p_values(np.abs(t))

    def estimate(self, values: np.ndarray, contrast: int) -> Estimate:
        """Estimate a contrast of one value a person."""
        effect = self.effects(values)[contrast]
        residuals = values - self._basis @ (self._basis.T @ values)
        n_free, counts = len(values) - self.design.shape[1], np.bincount(self.groups)
        variances = np.bincount(self.groups, self._weights[contrast] * residuals**2)
        if not variances.any():
            return Estimate(effect, effect, effect, np.nan, np.nan)
        welch = 1 / np.sum((variances / variances.sum()) ** 2 / (counts - 1))
        reach = stdtrit(min(welch, n_free), 0.975) * np.sqrt(variances.sum())
        d = effect / np.sqrt(residuals @ residuals / n_free)
        t = d / np.linalg.norm(self._estimators[contrast])
        return Estimate(
            effect=effect,
            low=effect - reach,
            high=effect + reach,
            hedges_g=d * (1 - 3 / (4 * n_free - 1)),
            partial_r=t / np.sqrt(t**2 + n_free),
        )

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Return every contrast of one value a person."""
        return self._estimators @ values

    @cached_property
    def _basis(self) -> np.ndarray:
        return np.linalg.qr(self.design)[0]

    @cached_property
    def _estimators(self) -> np.ndarray:
        return self.contrasts @ np.linalg.pinv(self.design)

    @cached_property
    def _weights(self) -> np.ndarray:
        """The share of each squared residual in each contrast's variance."""
        leverages = np.vecdot(self._basis, self._basis)
        return self._estimators**2 / np.maximum(1 - leverages, 1e-3)

    def _t(self, rows: np.ndarray, method: str, values: np.ndarray) -> np.ndarray:
        """Return t, (n_contrasts, n_rows, n_values), by resampling the design.

        The squared residuals are multiplied out, so that all sums are matrix products.
        """

        def summed(column: np.ndarray, power: int = 1) -> np.ndarray:
            moved = column * rows**power if method == "signs" else column[rows]
            return moved.astype(values.dtype) @ (values if power == 1 else values**2)

        basis, ts = self._basis, []
        slopes = np.array([summed(column) for column in basis.T])
        for estimator, weights in zip(self._estimators, self._weights):
            weighted = basis.T * weights
            fitted = np.tensordot((weighted @ basis).astype(values.dtype), slopes, 1)
            cross = np.array([summed(column) for column in weighted])
            variances = summed(weights, 2) + np.sum(slopes * (fitted - 2 * cross), 0)
            effects = np.tensordot((estimator @ basis).astype(values.dtype), slopes, 1)
            ts.append(effects / np.sqrt(np.maximum(variances, 1e-5 * weights.mean())))
        return np.array(ts)
