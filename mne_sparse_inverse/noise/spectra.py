"""The noise's spectrum along dipoles' fields.

A whitener alone does not tell it. Samples are correlated in time, an estimated
covariance leaves new noise above 1, and drift, alpha and muscle have different
fields. So the noise is measured again, on samples that the whitener never saw.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from .probes import Probes

MIN_STRETCHES = 8  # of a baseline, to show all the noise that a window holds
N_STRETCHES = 24  # of a baseline behind its spectrum, if it holds as many; cost limit
# Of the mean spectrum. Below this, a cosine holds what leaks from the window's ends.
STOPBAND = 0.05
BAND_SAMPLES = 100  # behind a band's covariance, which gives variances to 14%
# In ongoing EEG, the variance of drift or a rhythm differs from field to field by a
# third. One average cannot show which fields have more, so all get the 99% bound.
UNEVEN = 2.33 / 3
# The noise that a thin covariance misses, if one window's worth has checked it. Chosen
# by trial, for false alarms under 5% on averages of the ongoing suite's tuning runs.
THIN = 0.4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Cosines of noise, as a whitener that never saw them would pass them.

    A whitened field times ``cosines`` is the output of that whitener's matched
    filter, whose gain is the field's squared norm under ``precision``.
    """

    cosines: np.ndarray  # (n_stretches, n_cosines, n_dims)
    power: np.ndarray  # (n_cosines,): the mean over all directions
    precision: np.ndarray | None  # (n_dims, n_dims); None is the identity
    n_stretches: float  # that do not overlap
    is_window: bool  # taken from the window itself, and not from a baseline

    @classmethod
    def cross_fitted(
        cls, white: np.ndarray, labels: np.ndarray, folds: tuple[np.ndarray, ...]
    ) -> "HeldOut":
        """Pass each fold of the trials' cosines through the others' whitener."""
        passed, precisions = np.empty_like(white), np.linalg.inv(folds)
        for k, precision in enumerate(precisions):
            passed[labels == k] = white[labels == k] @ precision
        power = np.einsum("nkd,nkd->k", passed, white) / white[:, 0].size
        return cls(passed, power, precisions.mean(axis=0), len(white), True)


def held_out_stretches(
    white: np.ndarray, n_times: int, fold: np.ndarray | None = None, step: int = 0
) -> HeldOut:
    """Cut a whitened baseline into stretches no longer than the window."""
    length = min(n_times, white.shape[1])
    stretches = sliding_window_view(white, length, axis=1)
    step = step or max(
        min(length, -(-stretches.shape[1] // N_STRETCHES)), length // 4, 1
    )
    cosines = dct(stretches[:, ::step], norm="ortho").transpose(1, 2, 0)
    precision = None if fold is None else np.linalg.inv(fold)
    passed = cosines if precision is None else cosines @ precision
    power = np.mean(passed * cosines, axis=(0, 2))
    if precision is not None:
        power /= np.mean(np.diag(precision))
    return HeldOut(passed, power, precision, white.shape[1] / length, False)


@dataclass(frozen=True, eq=False)
class Spectra:
    """The variance of each cosine of the window."""

    along: np.ndarray  # (n_times,): along the average dipole's field
    overall: np.ndarray  # (n_times,): along an average direction
    worth: np.ndarray  # (n_times,): the independent windows behind each
    bands: np.ndarray  # (n_times,): the band that each cosine belongs to
    covariances: np.ndarray  # (n_bands, n_dims, n_dims), relative to ``along``
    is_complete: bool = False  # from trials, or a baseline many windows long

    @cached_property
    def divisor(self) -> np.ndarray:
        """The variances that whiten in time without lifting a filter's stopband."""
        typical = np.mean(self.along[min(1, len(self.along) - 1) :])
        return np.maximum(self.along, STOPBAND * typical)

    def factors(self, filters: np.ndarray) -> np.ndarray:
        """Return each unit filter's variance over ``along``, (n_filters, n_times)."""
        if not len(self.covariances):
            return np.ones((len(filters), 1))
        covariances = self.covariances.astype(filters.dtype, copy=False)
        return np.vecdot(filters @ covariances, filters).T[:, self.bands]

    def raised(self, residual: np.ndarray, rows: np.ndarray) -> "Spectra":
        """Add the noise that the window shows along rows that no source reaches.

        Drift slower than the baseline is long, and the offset that baseline
        correction moves into the window, show nowhere else.
        """
        overall = self._pooled(self.overall, rows, residual)
        along = self.along + np.maximum(overall - self.overall, 0)
        return replace(self, along=along, overall=overall)

    def raised_along(self, residual: np.ndarray, rows: np.ndarray) -> "Spectra":
        """Add the noise that the window shows along the dipoles not yet fitted."""
        along = self._pooled(self.along, rows, residual)
        return replace(self, along=np.maximum(along, self.along))

    def bounded(self, thinness: float) -> "Spectra":
        """Allow for fields and frequencies that have more noise than was measured."""
        floor = np.median(self.along[self.along >= self.divisor])
        spare = UNEVEN * np.maximum(self.along - floor, 0) / np.maximum(self.worth, 1)
        scale = 1 + THIN * thinness / np.maximum(self.worth, 0.5)
        return replace(self, along=scale * (self.along + spare))

    def _pooled(
        self, known: np.ndarray, rows: np.ndarray, residual: np.ndarray
    ) -> np.ndarray:
        """Average with the window's estimate; take that alone if it is surely more.

        The longer the baseline, the surer the difference has to be.
        """
        total = np.sum(rows**2)
        if total < 1e-6:
            return known
        seen = _smooth(np.sum((rows @ residual) ** 2, axis=0) / total, 1)
        error = np.sqrt(2 * np.sum((rows @ rows.T) ** 2)) / total
        least = seen / (1 + error * np.clip(self.worth - 1, 0, 2))
        return np.maximum(least, (seen + self.worth * known) / (1 + self.worth))


def measure_spectra(
    held_out: tuple[HeldOut, ...], probes: Probes, n_times: int
) -> Spectra:
    """Measure the noise on held-out samples; without any, take it to be white."""
    n_dims, ones = probes.fields.shape[1], np.ones(n_times)
    nothing = np.zeros(n_times, int), np.zeros((0, n_dims, n_dims))
    if not held_out:
        return Spectra(ones, ones, 1e6 * ones, *nothing)
    cosines = np.concatenate([_normalized(fold, probes) for fold in held_out])
    count = sum(fold.n_stretches for fold in held_out)
    metric = probes.average.T @ probes.average
    along = np.mean(np.vecdot(cosines @ metric, cosines), axis=0)
    overall = np.mean([fold.power for fold in held_out], axis=0)
    if not along.any():
        return Spectra(ones, ones, 1e6 * ones, *nothing)
    if not held_out[0].is_window:  # a corrected baseline has no mean left to show
        along[0], overall[0] = along[:2].max(), overall[:2].max()
    along, overall = _smooth(along, count), _smooth(overall, count)

    length = len(along)
    unshrunk = Spectra(along, overall, along, *nothing)
    bands, covariances = _band_covariances(cosines, unshrunk, count, probes)
    places = np.arange(n_times) * length / n_times
    along, overall = (np.interp(places, np.arange(length), v) for v in (along, overall))
    worth = count * length / n_times * ones
    bands = bands[places.astype(int)]
    is_complete = held_out[0].is_window or (
        held_out[0].precision is None and worth[0] >= MIN_STRETCHES
    )
    return Spectra(along, overall, worth, bands, covariances, is_complete)


def band_labels(worth: np.ndarray) -> np.ndarray:
    """Gather cosines into bands of half an octave, or of enough samples."""
    labels, start, totals = np.zeros(len(worth), int), 0, np.append(0, np.cumsum(worth))
    while True:
        enough = np.searchsorted(totals, totals[start] + BAND_SAMPLES)
        start = max(int(enough), round(start * 2**0.5))
        if start >= len(worth) or totals[-1] - totals[start] < BAND_SAMPLES:
            return labels
        labels[start:] += 1


def _normalized(held_out: HeldOut, probes: Probes) -> np.ndarray:
    if held_out.precision is None:
        return held_out.cosines
    gain = np.sum(probes.average @ held_out.precision * probes.average)
    return held_out.cosines / gain


def _band_covariances(
    cosines: np.ndarray, spectra: Spectra, count: float, probes: Probes
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a covariance for each band, shrunk as far as its fields agree.

    Where the variance differs from field to field no more than sampling explains,
    the identity is the better estimate.
    """
    white = cosines / np.sqrt(spectra.divisor)[:, None]
    variances = spectra.along / spectra.divisor
    labels, covariances = band_labels(count * variances), []
    identity = np.eye(white.shape[2])
    for band in range(labels[-1] + 1):
        in_band = variances[labels == band]
        samples = white[:, labels == band].reshape(-1, len(identity))
        moment = samples.T @ samples / (len(white) * in_band.sum())
        spread = np.var(np.sum((probes.fields[::5] @ moment) * probes.fields[::5], 1))
        chance = 2 * np.sum(in_band**2) / (count * in_band.sum() ** 2)
        trust = max(1 - chance / max(spread, 1e-12), 0) / (1 + chance)
        covariances.append(trust * moment + (1 - trust) * identity)
    return labels, np.array(covariances)


def _smooth(power: np.ndarray, n_windows: float) -> np.ndarray:
    """Average neighbouring cosines, more of them at high frequencies; not the mean."""
    index = np.arange(len(power))
    reach = np.round(np.sqrt(index / (2 * n_windows))).astype(int)
    first = np.maximum(index - reach, np.minimum(index, 1))
    last = np.minimum(index + reach + 1, len(power))
    sums = np.append(np.cumsum(power[::-1])[::-1], 0)  # from the small end
    return (sums[first] - sums[last]) / (last - first)
