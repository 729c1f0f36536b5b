"""A t-test on the sensors, which finds activity that need not be a dipole's."""

import numpy as np

from ....stats.linear import one_sample_t
from ....stats.maximum import MaximumTest
from ....stats.resampling import Resampling

MASS = 2.0  # the t above which sensors add to the mass of an effect, as is usual


def active_sample(values: np.ndarray, resampling: Resampling) -> int | None:
    """Test values, (n_units, n_channels, n_times); say when the t is highest.

    An effect may be slow and broad. So means over 1, 2, 4 and more samples are tested,
    both for their highest t and for the mass of all high ones.
    """
    times = np.arange(values.shape[2])
    widths = 2 ** np.arange((len(times) - 1).bit_length() + 1)
    sums = np.dstack([np.add.reduceat(values, times[::w], axis=2) for w in widths])
    middles = np.hstack([np.minimum(times[::w] + w // 2, times[-1]) for w in widths])
    flat = (sums / (np.abs(sums).max() or 1)).reshape(len(sums), -1).astype(np.float32)

    def highest(rows: np.ndarray) -> np.ndarray:
        t = np.abs(one_sample_t(rows, flat))
        return np.array([t.max(axis=1), np.maximum(t - MASS, 0).sum(axis=1)])[..., None]

    if MaximumTest(highest, resampling).p_value() > resampling.rate:
        return None
    best = np.abs(one_sample_t(resampling.rows[:1], flat)).argmax()
    return int(middles[best % len(middles)])
