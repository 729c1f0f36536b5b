"""Samples from an Evoked, Epochs or Raw."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, TypeAlias

import mne
import numpy as np

from ..noise.baseline import MIN_BASELINE
from ..noise.gathering import Design, gather
from ..noise.overlap import find_blocks
from ..noise.trials import Trials
from ..solvers.problem import check_memory
from .channels import examples

Recording: TypeAlias = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw

MAX_VALUES = 2**25  # in all trials together; a cost limit of 256 MiB a copy
N_COMPARED = 6  # channels in which epochs are searched for shared samples; a cost limit
MOVED = 5.0  # times the least mean of any span: no baseline correction leaves so much
RANK_REACH = 5  # samples a channel, to each side of a window's start, that show a rank


def check_recording(inst: Any) -> None:
    """Refuse anything but one recording."""
    if isinstance(inst, list | tuple):
        raise TypeError(
            f"inst must be one recording, got a list of {len(inst)}. Pick one, as in "
            "evokeds[0] or mne.read_evokeds(fname, condition=...)."
        )
    if not isinstance(inst, Recording):
        raise TypeError(
            f"inst must be an Evoked, Epochs or Raw, got {type(inst).__name__}. The "
            "order is (inst, forward, noise_cov)."
        )


def averaged(
    inst: Recording, design: Design | None = None
) -> mne.Evoked | mne.io.BaseRaw:
    """Average epochs, or fit their slope on a regressor, leaving them as they are."""
    if not isinstance(inst, mne.BaseEpochs):
        return inst
    if not len(inst):
        raise ValueError("inst holds no epochs. See inst.drop_log for the reasons.")
    average = inst.average(picks="all")
    if design is not None:
        size = design.regressor @ design.regressor
        average.data = np.zeros_like(average.data)
        for load, trial in zip(design.regressor, each_trial(inst)):
            average.data += load / size * trial
        average.nave, average.comment = float(size), design.name
    return average


def finite_trials(epochs: mne.BaseEpochs, rows: np.ndarray) -> np.ndarray:
    """Mark the trials without NaN or infinity; all, if half or more hold any."""
    is_finite = np.array(
        [np.isfinite(trial[rows]).all() for trial in each_trial(epochs)], bool
    )
    return is_finite | (2 * is_finite.sum() <= len(is_finite))


def each_trial(epochs: mne.BaseEpochs) -> Iterator[np.ndarray]:
    """Yield the trials, without reading all of them at once."""
    step = max(MAX_VALUES // 8 // (epochs.info["nchan"] * len(epochs.times)), 1)
    for first in range(0, len(epochs), step):
        yield from epochs.get_data(
            item=slice(first, first + step), copy=False, verbose="error"
        )


def find_samples(inst: Recording, start: Any, stop: Any, name: str) -> slice:
    """Return the samples from ``start`` to ``stop``, each to the nearest sample."""
    times, sfreq = inst.times, inst.info["sfreq"]
    ends = [times[0] if start is None else start, times[-1] if stop is None else stop]
    if not all(isinstance(end, Real) and not np.isnan(float(end)) for end in ends):
        raise TypeError(f"{name} must be times in seconds or None, got {start, stop}.")
    first, last = np.round((np.array(ends, float) - times[0]) * sfreq)
    if ends[0] > ends[1] or last < 0 or first >= len(times):
        raise ValueError(
            f"{name} give {ends[0]:g} to {ends[1]:g} s. They must be in order, in "
            f"seconds, and within the data, which span {times[0]:g} to {times[-1]:g} s."
        )
    if first < -1 or last > len(times):
        mne.utils.warn(
            f"{name} give {ends[0]:g} to {ends[1]:g} s, but the data span only "
            f"{times[0]:g} to {times[-1]:g} s. Using the part that they share."
        )
    return slice(int(max(first, 0)), int(min(last + 1, len(times))))


def check_span(name: str, span: Any) -> None:
    """Require None, or two times in order, of which either may be None."""
    if span is None:
        return
    ends = [end for end in span if end is not None] if np.shape(span) == (2,) else None
    if ends is None or not all(isinstance(end, Real) for end in ends):
        raise TypeError(f"{name} must be (start, stop) in seconds, got {span!r}.")
    if ends != sorted(ends):
        raise ValueError(f"{name} must be two times in order, got {span!r}.")


def find_baseline(inst: Recording, noise_window: Any) -> slice:
    """Return the samples of the noise window.

    By default it is the span that the data were corrected with, else all before 0.
    """
    if noise_window is None:
        times, slack = inst.times, 1e-3 / inst.info["sfreq"]
        start, stop = corrected_span(inst) or (np.inf, np.inf)
        # Time 0 itself belongs to the response.
        stop = -2 * slack if abs(stop) < slack else stop
        first, last = np.searchsorted(times, [start - slack, stop + slack])
        if last - first >= MIN_BASELINE:
            return slice(int(first), int(last))
        return slice(0, int(np.sum(times < -slack)))
    return find_samples(inst, noise_window[0], noise_window[1], "noise_window's ends")


def corrected_span(inst: Recording) -> tuple[float, float] | None:
    """Return the span that the data were corrected with, as their times now count.

    ``shift_time`` moves the data, and leaves ``inst.baseline`` as it was. The span is
    then found again as the one of that length whose mean is zero.
    """
    span = getattr(inst, "baseline", None)
    if span is None:
        return None
    values = inst.data if isinstance(inst, mne.Evoked) else next(iter(inst), None)
    if values is None:  # every trial was rejected
        return span
    times, sfreq = inst.times, inst.info["sfreq"]
    first = int(np.ceil((span[0] - times[0]) * sfreq - 1e-3))
    stop = int(np.floor((span[1] - times[0]) * sfreq + 1e-3)) + 1
    values = values[np.isfinite(values).all(axis=1) & (values != 0).any(axis=1)].real
    if not (MIN_BASELINE <= stop - first < len(times) and len(values) >= MIN_BASELINE):
        return span
    sums = np.cumsum(np.c_[0 * values[:, 0], values], axis=1)
    means = np.abs(sums[:, stop - first :] - sums[:, : first - stop]) / (stop - first)
    sizes = np.median(means / values.std(axis=1, keepdims=True).clip(1e-300), axis=0)
    # Rounding, or a filter since, leaves a little of the mean.
    stated = sizes[np.clip(first, 0, len(sizes) - 1)]
    if stated <= max(MOVED * sizes.min(), 1e-4):
        return span
    best = int(sizes.argmin())
    return float(times[best]), float(times[best + stop - first - 1])


def samples_around(inst: Recording, rows: np.ndarray, window: slice) -> np.ndarray:
    """Return enough finite samples around the window's start to show a rank."""
    reach = RANK_REACH * len(rows)
    start, stop = (
        max(window.start - reach, 0),
        min(window.start + reach, len(inst.times)),
    )
    if isinstance(inst, mne.io.BaseRaw):
        samples = inst.get_data(rows, start, stop, "omit", verbose="error")
    else:
        samples = inst.data[rows, start:stop]
    return samples[:, np.isfinite(samples).all(axis=0)].astype(float)


def read_trials(
    epochs: mne.BaseEpochs,
    rows: np.ndarray,
    window: slice,
    baseline: np.ndarray,
    design: Design | None,
) -> Trials:
    """Read the trials, or for an effect the residuals of its covariates."""
    samples, n_times = np.r_[window, baseline], window.stop - window.start
    found = gather(
        (trial[np.ix_(rows, samples)] for trial in each_trial(epochs)),
        (len(rows), len(samples)),
        by_onset(epochs),
        design,
        max(MAX_VALUES // (len(rows) * len(samples)), 2),
    )
    parts = found.values[..., :n_times], found.values[..., n_times:]
    if found.ranks is None:
        return Trials(*parts, epochs.info["sfreq"], regressor=found.loads)
    blocks = read_blocks(epochs, rows)
    return Trials(
        *parts,
        epochs.info["sfreq"],
        None if blocks is None else blocks[found.ranks],
        regressor=found.loads,
        n_spent=len(epochs) - len(found.ranks),
    )


def by_onset(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return the trials' indices in the order of time, which no sorting changes."""
    return np.argsort(epochs.events[:, 0], kind="stable")


def read_blocks(epochs: mne.BaseEpochs, rows: np.ndarray) -> np.ndarray | None:
    """Label the runs of epochs that share samples, if any do; by their onsets."""
    few = epochs.get_data(rows[:: -(-len(rows) // N_COMPARED)], verbose="error")
    return find_blocks(np.nan_to_num(few[by_onset(epochs)], posinf=0, neginf=0))


def read_samples(
    inst: Recording, rows: np.ndarray, samples: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Return the data, zero in spans annotated bad, and which samples are good."""
    n_times = samples.stop - samples.start
    check_memory((len(rows), n_times), "The data", "Use a shorter window.")
    good = np.ones(n_times, bool)
    if not n_times:
        return np.zeros((len(rows), 0)), good
    if isinstance(inst, mne.io.BaseRaw):
        span = {"start": samples.start, "stop": samples.stop, "verbose": "error"}
        data = inst.get_data(rows, reject_by_annotation="NaN", **span)
        if len(inst.annotations):
            good = ~np.isnan(data).all(axis=0)
        data[:, ~good] = 0
    elif isinstance(inst, mne.BaseEpochs):
        epochs = inst if inst.preload else inst.copy()
        data = epochs.get_data(rows, verbose="error")[..., samples]
    else:
        data = inst.data[rows, samples]
    return checked_values(data, np.array(inst.ch_names)[rows]), good


def checked_values(data: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Require real and finite data, of shape (..., n_channels, n_times)."""
    if np.iscomplexobj(data):
        raise TypeError("inst holds complex numbers. Pass real-valued data.")
    broken = ~np.isfinite(data).all(axis=-1).reshape(-1, len(names)).all(axis=0)
    if broken.any():
        raise ValueError(
            f"The data hold NaN or infinity in {examples(names[broken])}. Add such "
            "channels to info['bads'], or annotate the span as bad."
        )
    return data.astype(float, copy=False)
