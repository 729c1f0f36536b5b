"""The first pass: sharp transients of any field, gathered by their shapes."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks, oaconvolve

from ...noise.algebra import spectrum, unit_rows
from .trace import AFTER, BEFORE, CHUNK, Trace, snippets, wavelets

QUIET = 0.8  # of the samples, whose covariance whitens the first pass
LOADING = 0.05  # of the mean variance, as is usual for beamformers
AROUND = 75  # samples on each side, which show an event's own background
APART = 20  # samples between two events
# A candidate's power over that around it, a loud one's, and the cosine at which two are
# alike. Chosen by trial, on the spike suite's tuning seeds and the clinical recordings.
STANDS_OUT, LOUD, ALIKE = 2.0, 4.0, 0.4
CORE = slice(1, 6)  # the lags that hold a transient itself, and little else
MAX_CANDIDATES = 3000  # a cost limit


def inverse_root(samples: np.ndarray, loading: float = LOADING) -> np.ndarray:
    """Return the symmetric whitener of some samples, (n, n_dims), regularised."""
    power, axes = spectrum(samples.T @ samples / len(samples))
    return axes / np.sqrt(np.maximum(power, 0) + loading * power.mean()) @ axes.T


def quiet_whiteners(trace: Trace) -> np.ndarray:
    """Whiten each band by its quiet samples, (n_bands, n_dims, n_dims)."""
    whiteners = []
    for samples in trace.background:
        power = np.vecdot(samples, samples)
        whiteners.append(inverse_root(samples[power <= np.quantile(power, QUIET)]))
    return np.array(whiteners)


def local_level(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the median size of some values around each sample."""
    parts = np.array_split(samples, len(samples) // 10_000 + 1)
    around = (np.abs(snippets(values, part, AROUND, AROUND)) for part in parts)
    return np.concatenate([np.median(part, axis=1) for part in around])


def seeds(
    trace: Trace, is_taken: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield one set of like candidates after another, and all the loud candidates.

    The best set comes first. The caller may mark more samples as taken between two.
    """
    whiteners = quiet_whiteners(trace)
    samples, ratios = _candidates(trace, whiteners)
    if not len(samples):
        return
    shapes = whiteners.astype(np.float32) @ trace.features(samples)[..., CORE]
    shapes = unit_rows(shapes.reshape(len(samples), -1))
    cosines = shapes @ shapes.T
    weights = (cosines > ALIKE) * (cosines * np.log(ratios)).astype(np.float32)
    is_free = np.ones(len(samples), bool)
    while (is_free := is_free & ~is_taken[samples]).any():
        counts = np.count_nonzero(weights[:, is_free], axis=1)
        support = weights @ is_free / np.sqrt(np.maximum(counts, 1))
        support *= is_free
        members = is_free & (weights[support.argmax()] > 0)
        is_free &= ~members
        yield samples[members], samples[ratios > LOUD]


def _candidates(trace: Trace, whiteners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks of whitened power that stand out most, and by how much."""
    found, n_times = np.zeros(len(trace.good), np.float32), len(trace.good)
    for whitener, wavelet in zip(whiteners.astype(np.float32), wavelets(0)):
        kernel, power = wavelet[None, : 2 * BEFORE + 1], np.zeros(n_times, np.float32)
        for start in range(BEFORE, n_times - AFTER, CHUNK):
            piece = whitener @ trace.values[:, start - BEFORE : start + CHUNK + BEFORE]
            band = oaconvolve(piece, kernel, "valid", axes=1)
            power[start : start + band.shape[1]] = np.sum(band**2, axis=0)
        typical = np.median(power[trace.sampled])
        peaks = find_peaks(power * trace.good, STANDS_OUT * typical, distance=APART)[0]
        ratios = power[peaks] / np.maximum(local_level(power, peaks), typical)
        found[peaks] = np.maximum(found[peaks], ratios)
    samples = find_peaks(found, STANDS_OUT, distance=APART)[0]
    samples = np.sort(samples[np.argsort(-found[samples])[:MAX_CANDIDATES]])
    return samples, found[samples]
