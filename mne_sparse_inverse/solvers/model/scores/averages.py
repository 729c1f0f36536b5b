"""The test on an average or a single epoch, which has no signs to flip.

A short baseline hardly shows slow noise, so whitening has to allow for much of it, and
may hide a slow response. So two more statistics do not whiten. One bounds the noise by
the rest of the epoch, and by what a dipole leaves of the map, since drift is seldom
dipolar. The other asks whether drift could carry the map so far from the baseline.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ....noise.algebra import reciprocal, unit_rows
from ....noise.estimation import Epoch
from ....noise.eyes import near_eyes
from ....noise.probes import point_bases
from ....stats.tail import Tail

SMOOTHING = 0.01  # s: the σ of a Gaussian, which passes about 0 to 20 Hz
QUIET = 0.25  # of the epoch's samples, which are taken to hold no response
# The law of the best ratio in a window of 1 s. Chosen by trial, on averages of noise
# from the ongoing suite's tuning runs.
BROAD = Tail(4.6, 0.2)
# Drift raises the amplitude over the baseline's by this power of the time since,
# counted in baselines, for this many of them. Beyond that, the best ratio in a window
# has this law, which allows for the other statistics. Chosen by trial on the same
# averages, and so that ten times the baseline always passes at 1%.
DRIFT, LASTS, LOUD = 0.25, 8.0, Tail(3.65, 0.105)


@dataclass(frozen=True, eq=False)
class Peak:
    """The map that stands out most."""

    field: np.ndarray  # (n_channels,)
    value: float  # on Gumbel's standard scale


def broad_peak(
    epoch: Epoch, gain: np.ndarray, positions: np.ndarray, span: slice | None = None
) -> Peak:
    """Scan dipoles, (n_points, n_orient, n_channels), for their power over noise."""
    bases, offset = point_bases(gain * epoch.scales), epoch.baseline.mean(axis=1)
    smooth = gaussian_filter1d(epoch.window, SMOOTHING * epoch.sfreq)[
        :, span or slice(None)
    ]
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
    seconds = epoch.window.shape[1] / epoch.sfreq + 2 * SMOOTHING
    point, sample = np.unravel_index(ratios.argmax(), ratios.shape)
    field = bases[point] @ window[:, sample] @ bases[point] / epoch.scales
    return Peak(field, BROAD.best_of(seconds).standardised(ratios.max()))


def loud_peak(epoch: Epoch, span: slice | None = None) -> Peak:
    """Compare the map's amplitude with the baseline's."""
    offset, span = epoch.baseline.mean(axis=1, keepdims=True), span or slice(None)
    maps = epoch.window[:, span] - offset
    sizes, before = (
        np.sum((epoch.scales[:, None] * part) ** 2, axis=0)
        for part in (maps, epoch.baseline - offset)
    )
    lags = LASTS if epoch.lags is None else np.clip(epoch.lags[span], 1, LASTS)
    ratios = np.sqrt(sizes / before.mean()) / lags**DRIFT
    return Peak(maps[:, ratios.argmax()], LOUD.standardised(ratios.max()))


def count_chances(epoch: Epoch, thinness: float) -> float:
    """Return how many searches the whitened score of an average amounts to.

    Drift gets another chance in each baseline's length, and more if few samples were
    behind the whitener. The form was chosen by trial, on the same averages.
    """
    lag = np.clip(1 if epoch.lags is None else epoch.lags.max(), 1, LASTS)
    return float(lag**1.5 * max(lag / 2, 1) ** (3 * thinness))


def shared_power(epoch: Epoch, peak: Peak, field: np.ndarray) -> float:
    """Return the share of a peak's power on the sensors that a field explains."""
    ours, other = unit_rows(epoch.scales * np.array([peak.field, field]))
    return float(ours @ other) ** 2
