"""Tests for a slow, broad response in an average, which whitening may hide.

A short baseline hardly shows slow noise, so whitening has to allow for much of it.
These tests do not whiten. One bounds the noise by the rest of the epoch, and by what a
dipole leaves of the map, since drift is seldom dipolar. The other asks whether drift
could carry the map so far from the baseline.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .algebra import reciprocal, unit_rows
from .eyes import near_eyes
from .probes import point_bases
from .significance import Tail

SMOOTHING = 0.01  # s: the σ of a Gaussian, which passes about 0 to 20 Hz
QUIET = 0.25  # of the epoch's samples, which are taken to hold no response
# The mode of the best ratio in a window of 1 s, and the scale of its logarithm. Chosen
# by trial, on averages of noise from the ongoing suite's tuning runs.
MODE, SCALE = 4.6, 0.2
# Drift raises the amplitude over the baseline's by this power of the time since,
# counted in baselines, for this many of them. Beyond that, the best ratio in a window
# has this mode, and its logarithm this scale. Chosen by trial on the same averages,
# with baselines of 48 to 200 ms.
DRIFT, LASTS, LOUD_MODE, LOUD_SCALE = 0.25, 8.0, 2.0, 0.23


@dataclass(frozen=True, eq=False)
class Epoch:
    """An average on the sensors, each part (n_channels, n_samples)."""

    window: np.ndarray
    baseline: np.ndarray
    rest: np.ndarray  # all that is not baseline, with the window
    sfreq: float
    scales: np.ndarray  # (n_channels,): they make the channel types comparable
    lags: np.ndarray | None = (
        None  # (n_times,): of the window from the baseline, in its lengths
    )


@dataclass(frozen=True, eq=False)
class Peak:
    """The field that stands out most."""

    field: np.ndarray  # (n_channels,)
    scales: np.ndarray  # (n_channels,)
    p_value: float
    sample: int  # of the window

    def shared_with(self, field: np.ndarray) -> float:
        """Return the share of its power on the sensors that another field explains."""
        ours, other = unit_rows(self.scales * np.array([self.field, field]))
        return float(ours @ other) ** 2


def broad_peak(epoch: Epoch, gain: np.ndarray, positions: np.ndarray) -> Peak:
    """Scan dipoles, (n_points, n_orient, n_channels), for their power over noise."""
    bases, offset = point_bases(gain * epoch.scales), epoch.baseline.mean(axis=1)
    smooth = gaussian_filter1d(epoch.window, SMOOTHING * epoch.sfreq)
    step = max(int(SMOOTHING * epoch.sfreq / 2), 1)
    window, baseline, rest = (
        epoch.scales[:, None] * (part - offset[:, None])
        for part in (smooth[:, ::step], epoch.baseline, epoch.rest)
    )
    power, before, around = (
        np.sum((bases @ part) ** 2, axis=1) for part in (window, baseline, rest)
    )
    noise = np.maximum(before.mean(axis=1), np.quantile(around, QUIET, axis=1))
    ratios = power * reciprocal(noise[:, None] + np.sum(window**2, axis=0) - power)
    ratios *= ~near_eyes(positions)[power.argmax(axis=0)]
    ratio, seconds = float(ratios.max()), epoch.window.shape[1] / epoch.sfreq
    tail = Tail(np.log(MODE) + SCALE * np.log(seconds + 2 * SMOOTHING), SCALE, True)
    point, sample = np.unravel_index(ratios.argmax(), ratios.shape)
    field = bases[point] @ window[:, sample] @ bases[point] / epoch.scales
    return Peak(field, epoch.scales, tail.chance_of(ratio), int(sample * step))


def loud_peak(epoch: Epoch, span: slice) -> Peak:
    """Compare the map's amplitude in a span of the window with the baseline's."""
    offset = epoch.baseline.mean(axis=1, keepdims=True)
    maps = epoch.window[:, span] - offset
    sizes, before = (
        np.sum((epoch.scales[:, None] * part) ** 2, axis=0)
        for part in (maps, epoch.baseline - offset)
    )
    lags = LASTS if epoch.lags is None else np.clip(epoch.lags[span], 1, LASTS)
    ratios = np.sqrt(sizes / before.mean()) / lags**DRIFT
    tail = Tail(np.log(LOUD_MODE), LOUD_SCALE, True)
    k = int(ratios.argmax())
    return Peak(
        maps[:, k], epoch.scales, tail.chance_of(ratios[k]), (span.start or 0) + k
    )
