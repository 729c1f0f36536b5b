"""The part of a baseline that holds noise alone."""

import numpy as np
from scipy.ndimage import binary_dilation, label

from .algebra import reciprocal

ANTICIPATION = 6  # dimensions: those of two dipoles
MIN_BASELINE = 4  # samples: two halves, each with something left after its mean
# A sample with this many times the quiet samples' power is no noise. Even noise that
# fills just three dimensions gets there in under one sample of a million.
LOUD = 25.0
RAISED = 4.0  # and the flanks of such a response are followed down to this


def quiet_samples(baseline: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Mark the samples that no response, spike or pulse reaches into."""
    quiet = np.ones(baseline.shape[1], bool)
    if len(quiet) < 2 * MIN_BASELINE:
        return quiet
    squares = (baseline - np.median(baseline, axis=1, keepdims=True)) ** 2
    for kind in np.unique(kinds):
        # A quartile over channels, so that one loose lead marks nothing.
        power = np.quantile(squares[kinds == kind], 0.75, axis=0)
        level = np.quantile(power, 0.25)
        runs = label(power > RAISED * level)[0]
        quiet &= ~binary_dilation(np.isin(runs, runs[power > LOUD * level]))
    return quiet if quiet.sum() >= MIN_BASELINE else np.ones_like(quiet)


def holds_noise(baseline: np.ndarray, data: np.ndarray) -> bool:
    """Tell a recorded baseline from the flat one of a simulation without noise."""
    if baseline.shape[1] < MIN_BASELINE:
        return False
    sizes = np.median(np.abs(np.diff(baseline)), axis=1)
    return bool(
        np.mean(sizes > 1e-7 * np.ptp(np.hstack([baseline, data]), axis=1)) > 0.5
    )


def baseline_excess(baseline: np.ndarray, parts: list[np.ndarray]) -> float:
    """Return the variance of an average's baseline over what its trials account for.

    It is compared with their plus-minus average, past the strongest components,
    which an anticipating brain may fill.
    """
    signs = np.resize([1.0, -1.0], len(parts[0]))
    signs -= signs.mean()
    noise = np.hstack(
        [np.tensordot(signs / len(signs), part, 1) for part in parts[::-1]]
    )
    length = min(noise.shape[1], baseline.shape[1])
    if min(length, len(noise)) < 3 * ANTICIPATION:
        return 1.0
    pair = np.array([baseline[:, :length], noise[:, :length]])
    pair -= pair.mean(axis=2, keepdims=True)
    scales = reciprocal(pair.std(axis=(0, 2)))[:, None]
    ours, theirs = np.linalg.svd(scales * pair, compute_uv=False)[:, ANTICIPATION]
    return float((ours / theirs) ** 2) if theirs else 1.0
