"""The noise as the recording shows it: its spectrum, along dipoles' fields.

A whitener alone does not tell. Samples are correlated in time, a covariance
from finite data leaves the noise above 1, and ongoing brain activity looks like
a source. So the noise is measured again, on samples that the whitener never saw.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d

from .bases import compress, orthonormalize, transform

N_WINDOWS = 24  # stretches of the baseline behind a spectrum
BAND = 0.3  # the share of the frequencies that the smoothing pools
QUIET = 0.05  # a baseline with less variance than this is not the stated noise


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Noise samples, whitened by an estimate that did not use them."""

    samples: np.ndarray  # (n_own_dims, n_samples)
    mapping: np.ndarray | None = None  # (n_dims, n_own_dims), if the dims differ

    def adopt(self, fields: np.ndarray) -> np.ndarray:
        """Express fields in these samples' dimensions."""
        return fields if self.mapping is None else transform(fields, self.mapping)


def measure_noise(
    data: np.ndarray, probes: np.ndarray, held_out: tuple[HeldOut, ...]
) -> tuple[np.ndarray, float]:
    """Return the variance of each cosine along a dipole, and the breadth.

    The breadth is the noise along an average direction over that along a dipole.
    """
    n_times = data.shape[1]
    if held_out:
        spectrum, breadth = _from_baseline(held_out, probes, n_times)
    else:
        spectrum, breadth = cosine_spectrum(_unseen(data, probes), n_times), 1.0
    level = np.mean(spectrum)
    if level < QUIET:
        return np.ones(n_times), 1.0
    # Never trust the data more than their covariance says.
    return spectrum / min(level, 1), breadth


def average_dipole(probes: np.ndarray) -> np.ndarray:
    """Return a few rows whose summed energy is the mean along all the probes."""
    fields = probes[probes.any(axis=2)]
    if not len(fields):
        return np.zeros((1, probes.shape[2]))
    return compress(fields.T).T / np.sqrt(len(fields))


def cosine_spectrum(series: np.ndarray, n_times: int) -> np.ndarray:
    """Estimate the variance of each cosine coefficient of a window of noise."""
    if not series.size:
        return np.zeros(n_times)
    length = min(n_times, series.shape[1])
    windows = sliding_window_view(series, length, axis=1)
    windows = windows[:, :: -(-windows.shape[1] // N_WINDOWS)]
    power = np.mean(dct(windows, norm="ortho") ** 2, axis=(0, 1))
    if length > 1:
        power[0] = power[:2].max()  # a corrected baseline has no mean left to show
    if length > 8:
        power[2:-1] = np.convolve(power[1:], [0.25, 0.5, 0.25], "valid")
    return np.interp(np.arange(n_times) / n_times, np.arange(length) / length, power)


def _from_baseline(
    held_out: tuple[HeldOut, ...], probes: np.ndarray, n_times: int
) -> tuple[np.ndarray, float]:
    along, overall = np.zeros((2, n_times))
    for fold in held_out:
        rows = average_dipole(orthonormalize(fold.adopt(probes)).vectors)
        along += len(rows) * cosine_spectrum(rows @ fold.samples, n_times)
        overall += cosine_spectrum(fold.samples, n_times)
    if not along.any():
        return along, 1.0
    # Dipoles span few dimensions, so the detail comes from all of them.
    smooth = gaussian_filter1d([along, overall], n_times / 12)
    ratio = np.log(np.divide(*(smooth + 1e-12 * smooth.max())))
    # A ratio within about two standard errors of 1 is drawn towards it.
    samples = np.hstack([fold.samples for fold in held_out])
    error = 2 * np.sum(np.sum(rows**2, axis=1) ** 2) / (BAND * samples.shape[1])
    spectrum = overall * np.exp(ratio * ratio**2 / (ratio**2 + 4 * error))
    offset = np.mean(samples.mean(axis=1) ** 2) * samples.shape[1]
    if held_out[0].mapping is not None or offset < 0.3 * overall[0]:
        # Baseline correction has moved the baseline's own mean into the window.
        spectrum[0] *= 1 + n_times / samples.shape[1]
    return spectrum / len(held_out), overall.sum() / along.sum()


def _unseen(data: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Return the data along the half of the dimensions that sources reach least."""
    fields = probes.reshape(-1, len(data))
    directions = np.linalg.eigh(fields.T @ fields)[1]
    return directions[:, : len(data) // 2].T @ data
