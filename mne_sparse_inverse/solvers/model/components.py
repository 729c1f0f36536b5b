"""The components of a response: spans around its peaks over which the map stays."""

import numpy as np
from scipy.signal import find_peaks

from ...noise.algebra import unit_rows
from .diffuse import Background

# A component lasts while its map correlates this well with that at its peak, and keeps
# this share of the peak's power. A peak rises by this share of its amplitude above the
# troughs beside it. Chosen by trial, on the first half of each study's people.
SAME_MAP, FLANK, PROMINENT = 0.85, 0.2, 0.1
MAX_COMPONENTS = 10  # a cost limit


def find_components(*backgrounds: Background) -> list[slice]:
    """Return the spans of the window's components, the highest peak's first.

    Several responses at the same times count as one, on all their sensors.
    """
    maps = np.vstack([each.to_sensors @ each.problem.data for each in backgrounds]).T
    power, units = np.sum(maps**2, axis=1), unit_rows(maps)
    sizes = np.sqrt(power)
    noise = np.sqrt(sum(b.noise_power * b.variances.mean() for b in backgrounds))
    peaks, shape = find_peaks(sizes, prominence=noise)
    peaks = peaks[shape["prominences"] > PROMINENT * sizes[peaks]]
    is_free, spans = np.ones(len(power), bool), list[slice]()
    for peak in [power.argmax(), *peaks[np.argsort(-power[peaks])]]:
        if is_free[peak] and len(spans) < MAX_COMPONENTS:
            is_in = is_free & (units @ units[peak] > SAME_MAP)
            spans.append(run_around(is_in & (power >= FLANK * power[peak]), peak))
            is_free[spans[-1]] = False
    return spans


def run_around(mask: np.ndarray, sample: int) -> slice:
    """Return a sample with the marked ones that adjoin it."""
    gaps = np.flatnonzero(~mask)
    start = gaps[gaps < sample].max(initial=-1) + 1
    return slice(int(start), int(gaps[gaps > sample].min(initial=len(mask))))
