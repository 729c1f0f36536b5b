"""Warnings about data that will solve, but probably not as meant."""

import mne
import numpy as np
from mne.utils import logger, warn
from scipy.spatial.distance import pdist, squareform

from ..noise.baseline import holds_noise
from ..noise.interpolation import find_interpolated
from .channels import Channels, examples
from .samples import Samples

FLAT = 1e-5  # of the type's median amplitude
# Referenced to one electrode, the others share a signal; after averaging they do not.
COMMON_SIGNAL = 0.25
OUTSIDE, MIN_SENSORS = ("eeg", "mag", "grad"), 8  # contacts in the brain vary at will
# Of the usual size. In the real EEG of the tests, channels lie between 0.14 and 7.2.
UNDERSIZED, OUTSIZED = 0.01, 8.0
WRONG_UNITS = 100.0  # ad hoc covariances are off by up to some tens
IMPOSSIBLE = {"mag": 1e-6, "grad": 1e-4}  # T, T/m; for electrodes, 1 V
OFFSET = 2.0  # whitened size of the baseline's mean, over its fluctuation


def find_flat(
    channels: Channels,
    data: np.ndarray,
    baseline: np.ndarray,
    covariance: np.ndarray | None,
) -> np.ndarray:
    """Find and name the dead channels. An EEG reference is flat but alive."""
    samples = np.hstack([baseline, data])
    sizes = samples.std(axis=1) if samples.shape[1] > 1 else np.abs(samples[:, 0])
    silent = _is_small(sizes, channels.kinds)
    if not baseline.any():  # without noise, a channel may simply see little
        silent &= np.ptp(samples, axis=1) == 0
    flat = silent.copy()
    if covariance is not None:
        flat |= _is_small(np.sqrt(np.diag(covariance)), channels.kinds)
    eeg = channels.kinds == "eeg"
    if (flat & eeg).sum() == 1 and eeg.sum() > 2:
        others = samples[eeg & ~flat]
        common = np.sqrt(np.mean(others.mean(axis=0) ** 2))
        typical = np.median(np.sqrt(np.mean(others**2, axis=1)))
        is_reference = (
            common > COMMON_SIGNAL * typical and not samples[flat & eeg].any()
        )
        if is_reference or not (silent & eeg).any():
            logger.info(f"Keeping {channels.names[flat & eeg][0]} as the EEG reference")
            flat &= ~eeg
    if flat.any():
        warn(
            f"Leaving out flat channels: {examples(channels.names[flat])}. Add them to "
            "info['bads'] to silence this."
        )
    return flat


def find_outsized(
    info: mne.Info, channels: Channels, samples: Samples, is_flat: np.ndarray
) -> list[str]:
    """Name the sensors on another scale than the rest, and than their neighbours.

    A few such channels would pass for a strong source near them.
    """
    found: list[str] = []
    if not holds_noise(noisy := samples.noisy, samples.window):
        return found
    for kind in OUTSIDE:
        rows = np.flatnonzero((channels.kinds == kind) & ~is_flat)
        if len(rows) < MIN_SENSORS:
            continue
        # An average reference gives every electrode a part of them.
        own = noisy[rows] - np.median(noisy[rows], axis=0) * (kind == "eeg")
        sizes, recorded = (np.median(np.abs(v), axis=1) for v in (own, noisy[rows]))
        places = [info["chs"][k]["loc"][:3] for k in channels.in_data[rows]]
        near = np.argsort(squareform(pdist(np.nan_to_num(places))), axis=1)[:, 1:5]
        # One of the neighbours may be on that scale too. Blinks reach several.
        usual = np.maximum(
            np.sort(sizes[near], axis=1)[:, -2], np.quantile(sizes, 0.75)
        )
        is_large = (sizes > OUTSIZED * usual) & (usual > 0)
        is_large |= sizes > OUTSIZED**2 * (np.quantile(sizes, 0.75) or np.inf)
        level = np.median(recorded)
        is_small = (FLAT * level < recorded) & (recorded < UNDERSIZED * level)
        found += channels.names[rows[is_large | is_small]].tolist()
    return found


def interpolated_shares(
    info: mne.Info, channels: Channels, samples: Samples
) -> np.ndarray:
    """Return the share of the trials in which each channel looks interpolated."""
    shares, rows = np.zeros(len(channels)), np.flatnonzero(channels.kinds == "eeg")
    if samples.trials is not None and samples.trials.differ:
        trials = np.concatenate(
            [part[:, rows] for part in samples.trials.parts], axis=2
        )
    elif holds_noise(samples.baseline, samples.window):
        trials = samples.around[None, rows]
    else:
        return shares
    if len(rows):
        places = np.array([info["chs"][k]["loc"][:3] for k in channels.in_data[rows]])
        shares[rows] = find_interpolated(places, trials).mean(axis=0)
    return shares


def check_units(
    channels: Channels,
    data: np.ndarray,
    baseline: np.ndarray,
    covariance: np.ndarray | None,
) -> None:
    """Compare each type's size with its noise, and with what a head can produce."""
    for kind in np.unique(channels.kinds):
        rows = channels.kinds == kind
        noise = (
            np.sqrt(np.mean(np.diag(covariance)[rows])) if covariance is not None else 0
        )
        quiet = baseline[rows] if baseline.shape[1] > 1 else data[rows]
        size = np.sqrt(np.mean(quiet.var(axis=1) if quiet.shape[1] > 1 else quiet**2))
        largest = np.abs(data[rows]).max()
        # Without a baseline, the sources themselves count towards the size.
        limit = WRONG_UNITS * (1 if baseline.shape[1] > 1 else 100)
        if noise and (size > limit * noise or 0 < largest < noise / WRONG_UNITS):
            culprit = "data are" if size > noise else "noise_cov is"
            warn(
                f"The whitened {kind} baseline has a size of {size / noise:.2g}, where "
                f"about 1 is expected. Probably the {culprit} in the wrong units, such "
                "as µV or fT stored as V or T, or nave is wrong."
            )
        elif size > IMPOSSIBLE.get(kind, 1.0):
            warn(
                f"The {kind} data reach {largest:.2g} in SI units, which no head "
                "produces. Probably µV or fT are stored as V or T, and amplitudes "
                "will be off by that factor."
            )


def check_offset(whitened_baseline: np.ndarray) -> float:
    """Warn of an offset that would pass for a source; return its size, or 0."""
    if whitened_baseline.shape[1] < 4:
        return 0.0
    offset = np.sqrt(np.mean(whitened_baseline.mean(axis=1) ** 2))
    fluctuation = np.sqrt(np.mean(whitened_baseline.var(axis=1)))
    if offset <= OFFSET * max(fluctuation, 0.5):
        return 0.0
    warn(
        f"The baseline has an offset {offset:.2g} times the noise, which baseline "
        "correction would remove. Call apply_baseline((None, 0)) on the data."
    )
    return float(offset)


def _is_small(sizes: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    small = np.zeros(len(sizes), bool)
    for kind in np.unique(kinds):
        small[kinds == kind] = sizes[kinds == kind] < FLAT * np.median(
            sizes[kinds == kind]
        )
    return small
