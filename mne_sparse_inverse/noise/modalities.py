"""The kinds of sensor, as far as the noise model needs to know them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from .algebra import side_by_side
from .rank import MIN_RANK, count_dimensions
from .shrinkage import independent_share, second_moment
from .trials import MIN_TRIALS, Trials

# Gel that joins two electrodes leaves a tenth of the variance between neighbours.
BRIDGED = 0.1
MIN_SAMPLES = 20  # independent ones; in fewer, two electrodes agree by chance


@dataclass(frozen=True, eq=False)
class Modality:
    """Channels that are whitened together, such as both kinds of MEG sensor."""

    rows: np.ndarray
    kinds: np.ndarray
    removed: np.ndarray  # (n_rows, n_directions): what was projected out
    is_maxwell_filtered: bool = False
    rank: int | None = None  # if the user gave one
    forces_rank: bool = False  # even past a cliff in the eigenvalues

    def type_means(self, values: np.ndarray) -> np.ndarray:
        """Replace each channel's value by the mean over its kind."""
        labels = np.unique(self.kinds, return_inverse=True)[1]
        sums = np.bincount(labels, np.maximum(values, 0))
        return (sums / np.bincount(labels))[labels]


def noise_covariances(
    baseline: np.ndarray,
    trials: Trials | None,
    covariance: np.ndarray | None,
    rows: np.ndarray,
) -> list[np.ndarray]:
    """Return every estimate of some channels' noise that could show a bridge."""
    estimates = [] if covariance is None else [covariance[np.ix_(rows, rows)]]
    series = [baseline[rows]]
    if trials is not None and len(trials) >= MIN_TRIALS:
        parts = (part[:, rows] for part in trials.parts)
        series = [np.hstack([side_by_side(p - p.mean(axis=0)) for p in parts])]
    for samples in series:
        if samples.shape[1] * independent_share(samples[:, :1000]) >= MIN_SAMPLES:
            estimates.append(
                second_moment(samples - samples.mean(axis=1, keepdims=True))
            )
    return estimates


def find_bridges(covariances: list[np.ndarray], n_electrodes: int) -> list[np.ndarray]:
    """Return the groups of electrodes whose differences hold almost no noise."""
    joined = np.zeros((n_electrodes, n_electrodes), bool)
    for covariance in covariances:
        power = np.linalg.eigvalsh(covariance)[::-1]
        if count_dimensions(power, False) >= MIN_RANK:
            variances = np.diag(covariance)
            distances = variances[:, None] + variances - 2 * covariance
            np.fill_diagonal(distances, np.inf)
            joined |= distances < BRIDGED * np.median(distances.min(axis=1))
    labels = connected_components(joined)[1]
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return [group for group in groups if len(group) > 1]
