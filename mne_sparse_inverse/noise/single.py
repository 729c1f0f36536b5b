"""The noise of single trials, from baselines that may hold more of the same events."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from .algebra import reciprocal, side_by_side, unit_rows
from .baseline import MIN_BASELINE
from .estimation import Noise
from .shrinkage import FOLD
from .spectra import MIN_STRETCHES, held_out_stretches
from .trials import MIN_TRIALS, rough_whitener

ALIKE = 0.7  # the cosine at which two maps share half of their power
EVENT = 0.05  # s on each side of an event's peak that belong to it


def steady_samples(baselines: np.ndarray) -> np.ndarray:
    """Mark the samples whose whitened power is not raised in most trials."""
    n_channels, n_times = baselines.shape[1:]
    centred = baselines - np.median(baselines, axis=2, keepdims=True)
    if not n_channels or not centred.any():
        return np.ones(n_times, bool)
    power = np.sum((rough_whitener(side_by_side(centred)) @ centred) ** 2, axis=1)
    typical = np.median(power, axis=0)
    middle = np.median(typical)
    spread = 1.48 * np.median(np.abs(typical - middle))  # a standard deviation
    steady = ~binary_dilation(typical > middle + 4 * spread, iterations=2)
    is_enough = steady.sum() >= max(MIN_BASELINE, n_times / 2)
    return steady if is_enough else np.ones(n_times, bool)


def shared_event(trials: np.ndarray, sfreq: float) -> slice | None:
    """Return the samples around the one brief event that most trials hold, if any."""
    runs = [box[0] for box in find_objects(label(~steady_samples(trials))[0])]
    if len(trials) < 3 or not runs:
        return None
    run, margin = max(runs, key=lambda r: r.stop - r.start), round(EVENT / 2 * sfreq)
    span = slice(max(run.start - margin, 0), min(run.stop + margin, trials.shape[2]))
    # A response with several peaks is searched as a whole.
    others = sum(other.stop - other.start for other in runs if other != run)
    return span if 2 * others < run.stop - run.start < trials.shape[2] / 3 else None


def uneventful(baselines: np.ndarray, windows: np.ndarray, sfreq: float) -> np.ndarray:
    """Mark each trial's baseline samples that hold no event like the windows' own.

    A patient's baseline is often full of spikes. As noise, they would hide the rest.
    """
    kept = np.ones(baselines.shape[::2], bool)
    scales = reciprocal(baselines.std(axis=(0, 2)))[:, None]
    before, during = (
        scales * stretches - np.mean(scales * stretches, 1, keepdims=True)
        for stretches in (baselines, windows)
    )
    maps = during[..., np.sum(during.mean(axis=0) ** 2, axis=0).argmax()]
    others = unit_rows(unit_rows(maps).sum(axis=0) - unit_rows(maps))
    if len(maps) < 3 or np.median(np.vecdot(unit_rows(maps), others)) < ALIKE:
        return kept
    field = unit_rows(maps.mean(axis=0))
    is_event = np.abs(field @ before) > np.median(maps @ field) / 2
    kept = ~binary_dilation(is_event, np.ones((1, 2 * round(EVENT * sfreq) + 1)))
    return kept if kept.mean() > 0.2 else np.ones_like(kept)


def pooled(baselines: np.ndarray, kept: np.ndarray, length: int) -> np.ndarray:
    """Join the stretches that are kept whole, trial after trial.

    A window drifts away from the baseline that corrects it. So each stretch is
    corrected by the far end of its baseline, and not by a mean that holds it, unless
    the trials are so few that their offsets would rule the covariance.
    """
    n_times, parts, whole = baselines.shape[2], [], []
    ends = [
        baselines[..., end].mean(axis=2, keepdims=True)
        for end in (slice(length), slice(-length, None))
    ]
    for stop in range(n_times, length - 1, -length):
        span = slice(stop - length, stop)
        offset = ends[2 * stop - length < n_times] * (len(baselines) >= MIN_TRIALS)
        parts.append(baselines[..., span] - offset)
        whole.append(kept[:, span].all(axis=1))
    stretches, is_whole = np.stack(parts, axis=1), np.stack(whole, axis=1)
    return side_by_side(stretches[is_whole | (is_whole.sum() < MIN_STRETCHES)])


def measured_by_stretch(noise: Noise, samples: np.ndarray, length: int) -> Noise:
    """Check the noise on each stretch by itself: a step between two is no noise."""
    white, folds = noise.whitening.whitener @ samples, noise.whitening.folds
    count = int(FOLD * white.shape[1]) // length * length
    parts: list[tuple[np.ndarray, np.ndarray | None]] = [(white, None)]
    if folds and count:
        parts = [(white[:, -count:], folds[0]), (white[:, :count], folds[1])]
    held_out = tuple(
        held_out_stretches(part, length, fold, length) for part, fold in parts
    )
    # Single trials have heavy tails, which the stretches' own scores show.
    return replace(noise, held_out=held_out, baseline=white)
