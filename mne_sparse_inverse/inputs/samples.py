"""The window, the baseline and the trials of a recording, as checked arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..noise.baseline import quiet_samples
from ..noise.trials import Trials
from .channels import Channels
from .effects import Effect
from .recording import (
    RANK_REACH,
    Recording,
    averaged,
    checked_values,
    corrected_span,
    find_baseline,
    find_samples,
    finite_trials,
    read_samples,
    read_trials,
    samples_around,
)

MAX_SHOWN = 2000  # samples; a figure has fewer pixels
BESIDE = 4  # windows that stand in for a missing baseline of trials; a cost limit


@dataclass(frozen=True, eq=False)
class Whole:
    """The recording around a window, thinned for a figure."""

    times: np.ndarray  # (n,), s
    values: np.ndarray  # (n_channels, n)
    baseline: np.ndarray  # its first and last time; empty if there is none

    @property
    def outside_baseline(self) -> np.ndarray:
        """The values before and after the baseline."""
        start, stop = self.baseline if len(self.baseline) else (np.inf, np.inf)
        return self.values[:, (self.times < start) | (self.times > stop)]

    def lags(self, times: np.ndarray) -> np.ndarray | None:
        """Return how many baselines' lengths some times lie from the baseline."""
        if not len(self.baseline) or not np.ptp(self.baseline):
            return None
        return np.abs(times - self.baseline.mean()) / np.ptp(self.baseline) - 0.5


@dataclass(frozen=True, eq=False)
class Samples:
    """What a recording holds on some channels, before any projection."""

    times: np.ndarray  # (n_times,), s
    window: np.ndarray  # (n_channels, n_times) of the plain average
    good: np.ndarray  # (n_times,): not annotated bad
    baseline: np.ndarray  # (n_channels, n_baseline), without any response
    loud_times: np.ndarray  # of the samples that were left out of the baseline, s
    offset: np.ndarray  # (n_channels, 1) that those left in a baseline correction
    around: np.ndarray  # (n_channels, n): enough to show a rank
    trials: Trials | None
    nave: float
    comment: str
    whole: Whole
    corrected: tuple[float, float] | None  # the span of a baseline correction, s
    n_broken: int  # trials that were left out for NaN or infinity

    @cached_property
    def noisy(self) -> np.ndarray:
        """Some samples that hold noise, if any do: of trials, else of the average."""
        if self.trials is None or not self.trials.differ:
            parts = [self.around if self.whole.values.any() else self.baseline]
        else:
            step = -(-self.trials.window[:, 0].size // MAX_SHOWN)
            parts = list(np.dstack([part[::step] for part in self.trials.parts]))
        if not parts[0].size:
            return parts[0]
        return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])

    def on_channels(self, kept: np.ndarray) -> "Samples":
        """Keep some channels alone."""
        trials = self.trials and replace(
            self.trials,
            window=self.trials.window[:, kept],
            baseline=self.trials.baseline[:, kept],
        )
        parts = ("window", "baseline", "offset", "around")
        picked: dict[str, Any] = {name: getattr(self, name)[kept] for name in parts}
        whole = replace(self.whole, values=self.whole.values[kept])
        return replace(self, trials=trials, whole=whole, **picked)


@dataclass(frozen=True, eq=False)
class NoiseAlone:
    """Noise for windows that are yet to come, such as single epochs or components."""

    info: mne.Info
    values: np.ndarray  # (n_channels, n_samples)
    n_times: int  # of each window

    def read(self, channels: Channels) -> Samples:
        """Return the noise as the baseline of a silent window."""
        noise = checked_values(self.values[channels.in_data], channels.names)
        quiet, offset = _quiet_part(noise, channels)
        times = np.arange(self.n_times) / self.info["sfreq"]
        silence = np.zeros((len(channels), self.n_times))
        reach = RANK_REACH * len(channels)
        return Samples(
            times=times,
            window=silence,
            good=np.ones(self.n_times, bool),
            baseline=noise[:, quiet],
            loud_times=times[:0],
            offset=offset,
            around=np.hstack([noise[:, -reach:], silence[:, :reach]]),
            trials=None,
            nave=1,
            comment="",
            whole=thin_whole(times, silence, times[:0]),
            corrected=None,
            n_broken=0,
        )


def read_recording(
    inst: Recording,
    channels: Channels,
    tmin: float | None,
    tmax: float | None,
    noise_window: Any,
    effect: Effect | None = None,
) -> Samples:
    """Read the window and the baseline, of the average or of an effect."""
    rows, design, n_broken = channels.in_data, None, 0
    if isinstance(inst, mne.BaseEpochs):
        inst = inst if inst.preload else inst.copy().drop_bad()
        kept = finite_trials(inst, rows)
        n_broken = int(np.sum(~kept))
        if effect is not None:
            kept &= effect.is_complete
            design = effect.design(kept)
        inst = inst if kept.all() else inst[kept]
    average = averaged(inst, design)
    nave = getattr(average, "nave", 1)
    if not 0 < nave < np.inf:
        raise ValueError(f"inst.nave must be positive, got {nave}. Set it.")
    window = find_samples(inst, tmin, tmax, "tmin and tmax")
    data, good = read_samples(average, rows, window)
    if not good.any():
        raise ValueError("The whole window is annotated bad. Change tmin and tmax.")
    span = find_baseline(inst, noise_window)
    baseline, is_good = read_samples(average, rows, span)
    baseline, indices = baseline[:, is_good], np.arange(span.start, span.stop)[is_good]
    quiet, offset = _quiet_part(baseline, channels)
    trials = None
    if isinstance(inst, mne.BaseEpochs):
        outside = quiet & ((indices < window.start) | (indices >= window.stop))
        beside = indices[outside] if len(indices) else _beside(window, len(inst.times))
        trials = read_trials(inst, rows, window, beside, design)
    return Samples(
        times=inst.times[window],
        window=data,
        good=good,
        baseline=baseline[:, quiet],
        loud_times=inst.times[indices[~quiet]],
        offset=offset,
        around=samples_around(average, rows, window),
        trials=trials,
        nave=nave,
        comment=getattr(average, "comment", ""),
        whole=_read_whole(average, rows, window, inst.times[span]),
        corrected=corrected_span(inst),
        n_broken=n_broken,
    )


def bridge_over(data: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """Replace samples, on the last axis, by a line between their neighbours."""
    if not skipped.any():
        return data
    kept = np.flatnonzero(~skipped)
    places = np.interp(np.arange(len(skipped)), kept, np.arange(len(kept)))
    before, after = (
        kept[np.floor(places).astype(int)],
        kept[np.ceil(places).astype(int)],
    )
    return data[..., before] + places % 1 * (data[..., after] - data[..., before])


def thin_whole(times: np.ndarray, values: np.ndarray, baseline: np.ndarray) -> Whole:
    """Keep as many samples as a figure shows."""
    step = -(-len(times) // MAX_SHOWN)
    shown = np.nan_to_num(values[:, ::step], posinf=0, neginf=0)
    return Whole(times[::step], shown, baseline[[0, -1]] if len(baseline) else baseline)


def _read_whole(
    average: Recording, rows: np.ndarray, window: slice, baseline: np.ndarray
) -> Whole:
    if isinstance(average, mne.Evoked):
        return thin_whole(average.times, average.data[rows], baseline)
    start = max(window.start - MAX_SHOWN, 0)
    stop = min(window.stop + MAX_SHOWN, len(average.times))
    values = average.get_data(rows, start, stop, verbose="error")
    return thin_whole(average.times[start:stop], values, baseline)


def _beside(window: slice, n_times: int) -> np.ndarray:
    """Return the longer side of a window, where trials depart from their mean too."""
    reach = BESIDE * (window.stop - window.start)
    before = np.arange(max(window.start - reach, 0), window.start)
    return max(
        before, np.arange(window.stop, min(window.stop + reach, n_times)), key=len
    )


def _quiet_part(
    baseline: np.ndarray, channels: Channels
) -> tuple[np.ndarray, np.ndarray]:
    """Mark a baseline's quiet samples; give the offset that the others left in them."""
    quiet = quiet_samples(baseline, channels.kinds)
    if not quiet.all() and _is_corrected(baseline):
        return quiet, baseline[:, quiet].mean(axis=1, keepdims=True)
    return quiet, np.zeros((len(channels), 1))


def _is_corrected(baseline: np.ndarray) -> bool:
    """Tell whether a baseline's mean has been subtracted, if only roughly."""
    sizes = np.abs(baseline.mean(axis=1)), np.abs(baseline).mean(axis=1)
    return bool(np.mean(sizes[0] < sizes[1] / 2) > 0.5)
