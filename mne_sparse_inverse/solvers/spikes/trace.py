"""A continuous recording as the detector sees it, and its sharp features."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...noise.algebra import unit_rows

RATE = 100.0  # Hz, about: what the recording is resampled to
BEFORE, AFTER = 35, 55  # samples of a snippet around its event
# Each band of the features: the σ of its Ricker wavelet, and its lags, in samples. The
# first suits a spike, and the second a sharp wave or a spike's slow wave.
BANDS = ((1.4, np.arange(-6, 11, 2)), (3.5, np.arange(-8, 25, 4)))
N_SAMPLED = 20_000  # times behind a covariance; a cost limit
CHUNK = 2**16  # samples at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Trace:
    """Filtered signals at about ``RATE``, with a snippet of zeros at each end."""

    values: np.ndarray  # (n_dims, n_times), single precision
    good: np.ndarray  # (n_times,): where an event may lie
    to_channels: np.ndarray  # (n_channels, n_dims), with each type on one scale
    kinds: np.ndarray  # (n_channels,): a number for each type of channel
    by_eyes: np.ndarray  # (n_channels,): -1 beside the left eye, 1 the right, else 0
    ecg: np.ndarray  # (n, n_times)
    eog: np.ndarray  # (n, n_times), on the scale of the EEG; none without any EEG

    @cached_property
    def sampled(self) -> np.ndarray:
        """Good samples from all over the recording."""
        good = np.flatnonzero(self.good)
        return good[:: max(len(good) // N_SAMPLED, 1)]

    @cached_property
    def background(self) -> np.ndarray:
        """Each band at those samples, (n_bands, n_samples, n_dims)."""
        parts = np.array_split(self.sampled, -(-len(self.sampled) // 2000))
        bands = [snippets(self.values, part) @ wavelets(0).T for part in parts]
        return np.concatenate(bands).transpose(2, 0, 1).astype(float)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each channel's usual size, over that of the median channel."""
        sizes = np.median(
            np.abs(self.to_channels @ self.values[:, self.sampled]), axis=1
        )
        return sizes / (np.median(sizes) or 1)

    def features(self, samples: np.ndarray) -> np.ndarray:
        """Return the bands around some samples, (n, n_bands, n_dims, n_lags)."""
        return snippets(self.values, samples)[:, None] @ kernels().mT

    def filtered(self, weights: np.ndarray) -> np.ndarray:
        """Return the product of weights, (n_dims, n_lags), with every snippet."""
        weights, n_times = weights.astype(np.float32), len(self.good)
        output = np.zeros(n_times, np.float32)
        for start in range(BEFORE, n_times - AFTER, CHUNK):
            stop = min(start + CHUNK, n_times - AFTER)
            products = weights.T @ self.values[:, start - BEFORE : stop + AFTER]
            for lag, row in enumerate(products):
                output[start:stop] += row[lag : lag + stop - start]
        return output


def snippets(
    values: np.ndarray, samples: np.ndarray, before: int = BEFORE, after: int = AFTER
) -> np.ndarray:
    """Cut around some samples, (n, ..., before + after + 1)."""
    windows = sliding_window_view(values, before + after + 1, axis=-1)
    starts = np.clip(samples - before, 0, windows.shape[-2] - 1)
    return np.moveaxis(windows[..., starts, :], -2, 0)


@cache
def wavelets(lag: int) -> np.ndarray:
    """Return each band's wavelet over a snippet, centred at a lag."""
    return np.array([_ricker(width, lag) for width, _ in BANDS])


@cache
def kernels() -> np.ndarray:
    """Return the wavelets of the features, (n_bands, n_lags, n_snippet)."""
    return np.array([[_ricker(w, int(lag)) for lag in lags] for w, lags in BANDS])


def _ricker(width: float, lag: int) -> np.ndarray:
    squares = ((np.arange(-BEFORE, AFTER + 1) - lag) / width) ** 2
    return unit_rows((1 - squares) * np.exp(-squares / 2)).astype(np.float32)
