"""The noise covariance of the channels in use, and the electrodes that it joins."""

import mne
import numpy as np

from ..noise.modalities import find_bridges, noise_covariances
from .channels import Channels, examples
from .samples import Samples


def noise_matrix(
    noise_cov: mne.Covariance | None, channels: Channels, nave: float
) -> np.ndarray | None:
    """Return the covariance of the average's noise, if one was given."""
    if noise_cov is None:
        return None
    rows, values = channels.in_cov, np.asarray(noise_cov["data"], float)
    matrix = np.diag(values[rows]) if values.ndim == 1 else values[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    if not broken.any():
        broken = ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            "noise_cov holds NaN, infinity or a negative variance in "
            f"{examples(channels.names[broken])}. Mark such channels bad."
        )
    return matrix / nave


def bridged_groups(
    channels: Channels, samples: Samples, covariance: np.ndarray | None
) -> list[np.ndarray]:
    """Return the rows of each group of bridged scalp electrodes."""
    rows = np.flatnonzero(channels.kinds == "eeg")
    if not len(rows):
        return []
    estimates = noise_covariances(samples.baseline, samples.trials, covariance, rows)
    return [rows[group] for group in find_bridges(estimates, len(rows))]
