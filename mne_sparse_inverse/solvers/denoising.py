"""Time courses with their noise taken out."""

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

# Widths as shares of the window, and power thresholds in units of the noise.
FREQUENCY_WIDTH, FREQUENCY_FLOOR = 1 / 30, 1.5
TIME_WIDTH, TIME_FLOOR = 1 / 25, 2.5


def denoise(coefficients: np.ndarray) -> np.ndarray:
    """Wiener-filter the cosine coefficients of time courses, whose noise is 1.

    An evoked response fills few frequencies and a short time. What lies outside
    both can only pull a fit towards the noise.
    """
    gains = _wiener(coefficients, FREQUENCY_WIDTH, FREQUENCY_FLOOR)
    courses = idct(coefficients * gains, norm="ortho")
    noise = np.mean(gains**2, axis=1, keepdims=True)
    return dct(courses * _wiener(courses, TIME_WIDTH, TIME_FLOOR * noise), norm="ortho")


def _wiener(values: np.ndarray, width: float, floor: float | np.ndarray) -> np.ndarray:
    power = gaussian_filter1d(values**2, min(width * values.shape[1], 50))
    return np.maximum(1 - floor / np.maximum(power, 1e-300), 0)
