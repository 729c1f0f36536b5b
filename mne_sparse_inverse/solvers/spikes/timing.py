"""When a spike peaks, when it has half risen, and how to align several."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from ...noise.algebra import side_by_side
from .candidates import inverse_root

REACH = 0.07  # s: how far from its peak a mark may lie
SPIKE, CORE = 0.014, 0.1  # s: a spike's σ, and the span on each side that is compared
FIRST_PHASE = 0.8  # of a later, higher peak: an earlier one of this size is the spike's
# A shift by the whole reach must raise the match by this share. Without it, noise would
# move the marks of weak spikes that were right.
RELUCTANCE = 0.3
N_ROUNDS = 3  # a cost limit


def peak_near(average: np.ndarray, middle: int, sfreq: float) -> int:
    """Return the first sample near a mark at which an average's field peaks high."""
    reach = round(REACH * sfreq)
    sizes = np.linalg.norm(average[:, middle - reach : middle + reach], axis=0)
    peaks = find_peaks(sizes, FIRST_PHASE * sizes.max(), prominence=0.1 * sizes.max())[
        0
    ]
    return middle - reach + int(peaks[0] if len(peaks) else sizes.argmax())


def half_rise(average: np.ndarray, peak: int, sfreq: float) -> int:
    """Return the sample before the peak at which its field has half its size."""
    before = average[:, peak - round(2 * REACH * sfreq) : peak + 1][:, ::-1]
    shares = before[:, 0] @ before / (before[:, 0] @ before[:, 0])
    steps = int(np.argmax(shares <= max(shares.min(), 0.5)))
    steps -= abs(shares[steps - 1] - 0.5) < abs(shares[steps] - 0.5)
    return peak - max(int(steps), 1)


def best_shifts(cuts: np.ndarray, middle: int, sfreq: float) -> np.ndarray:
    """Return how many samples after its mark each event matches the others best.

    This is Woody's method, on the sharp part of the events, (n, n_dims, n_samples).
    """
    sharp = gaussian_filter1d(cuts, SPIKE * sfreq, order=2)
    if len(cuts) < 2 or not sharp.any():
        return np.zeros(len(cuts), int)
    sharp = inverse_root(side_by_side(sharp).T) @ sharp
    reach, core = round(REACH * sfreq), round(CORE * sfreq)
    lags = np.arange(-reach, reach + 1)
    window = middle + np.arange(-core, core + 1)
    sharp /= np.linalg.norm(sharp[..., window], axis=(1, 2), keepdims=True) + 1e-300
    shifts, total = np.zeros(len(cuts), int), sharp[..., window].sum(axis=0)
    for k in np.tile(np.arange(len(cuts)), N_ROUNDS):
        total -= sharp[k][:, window + shifts[k]]
        matches = np.einsum("dt,dlt->l", total, sharp[k][:, window + lags[:, None]])
        shifts[k] = lags[np.argmax(matches * (1 - RELUCTANCE * np.abs(lags) / reach))]
        total += sharp[k][:, window + shifts[k]]
    return shifts
