"""Time courses of simulated sources and of noise."""

import mne
import numpy as np


def damped_cosines(
    times: np.ndarray, n_sources: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw waveforms of 2-12 Hz, 12-30 ms wide, that reach 1 at 70-220 ms."""
    frequency = rng.uniform(2, 12, (n_sources, 1))
    width = rng.uniform(0.012, 0.030, (n_sources, 1))
    # In a shorter epoch the latencies move up in proportion.
    latency = rng.uniform(0.07, 0.22, (n_sources, 1)) * min(1, times[-1] / 0.3)
    lag = times - latency
    return np.exp(-0.5 * (lag / width) ** 2) * np.cos(2 * np.pi * frequency * lag)


def correlate(first: np.ndarray, second: np.ndarray, correlation: float) -> np.ndarray:
    """Mix two waveforms into one of peak 1 with the given cosine to the first."""
    first = first / np.linalg.norm(first)
    rest = second - first * (first @ second)
    mixed = correlation * first
    if abs(correlation) < 1:
        mixed = mixed + np.sqrt(1 - correlation**2) * rest / np.linalg.norm(rest)
    return mixed / np.abs(mixed).max()


def unit_noise(
    shape: tuple[int, int],
    sfreq: float,
    lowpass: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw independent rows of stationary, low-passed noise of variance 1."""
    if lowpass is None:
        return rng.standard_normal(shape)
    from scipy.signal import fftconvolve

    kernel = mne.filter.create_filter(None, sfreq, None, lowpass, verbose="error")
    white = rng.standard_normal((shape[0], shape[1] + len(kernel) - 1))
    return fftconvolve(white, kernel[None] / np.linalg.norm(kernel), "valid", axes=1)
