"""How many dimensions each modality really has."""

from numbers import Integral
from typing import Any

import mne
import numpy as np

from .channels import KINDS, Channels

# Rank is lost where the spectrum falls off a cliff to a level that rounding or
# filtering could leave. Real noise spans six decades, but smoothly.
CLIFF = 100.0
ROUNDING_LEVEL, MAXWELL_LEVEL, ZERO_LEVEL = 1e-6, 1e-4, 1e-13


def modalities(channels: Channels) -> dict[str, np.ndarray]:
    """Return the rows of each group of channels that is whitened together."""
    groups = np.where(np.isin(channels.kinds, ("mag", "grad")), "meg", channels.kinds)
    return {str(name): np.flatnonzero(groups == name) for name in np.unique(groups)}


def is_maxwell_filtered(info: mne.Info) -> bool:
    """Tell whether the recording says that it was Maxwell-filtered."""
    return any(
        step.get("max_info", {}).get("sss_info") for step in info["proc_history"]
    )


def count_dimensions(power: np.ndarray, maxwell: bool) -> int:
    """Count the eigenvalues, largest first, before the cliff."""
    if not len(power) or power[0] <= 0:
        return 0
    relative = power / power[0]
    level = MAXWELL_LEVEL if maxwell else ROUNDING_LEVEL
    lost = (relative[1:] < level) & (relative[:-1] > CLIFF * relative[1:])
    lost |= relative[1:] < ZERO_LEVEL
    return 1 + int(lost.argmax()) if lost.any() else len(power)


def spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a symmetric matrix's eigenvalues and vectors, largest first."""
    power, vectors = np.linalg.eigh(matrix)
    return power[::-1], vectors[:, ::-1]


def occupied_subspace(samples: np.ndarray, maxwell: bool) -> np.ndarray:
    """Return the directions that noisy samples fill, as far as they can tell.

    A rank that grows with the number of samples is theirs, not the sensors'.
    """
    power, vectors = spectrum(samples @ samples.T)
    rank = count_dimensions(power, maxwell)
    fewer = samples[:, : samples.shape[1] * 3 // 4]
    is_spatial = rank == count_dimensions(spectrum(fewer @ fewer.T)[0], maxwell)
    # A few dimensions are the sources of a noiseless simulation.
    if is_spatial and len(samples) / 8 < rank < min(len(samples), fewer.shape[1] - 2):
        return vectors[:, :rank]
    return np.eye(len(samples))


def requested_ranks(rank: Any, info: mne.Info, channels: Channels) -> dict[str, int]:
    """Turn the ``rank`` option into a number for the modalities that it names."""
    groups = modalities(channels)
    if rank is None:
        return {}
    if isinstance(rank, str) and rank == "full":
        return {name: len(rows) for name, rows in groups.items()}
    if isinstance(rank, str) and rank == "info":
        used = mne.pick_info(info, np.sort(channels.in_data), verbose="error")
        blank = mne.EvokedArray(np.zeros((len(channels), 1)), used, verbose="error")
        rank = mne.compute_rank(blank, "info", verbose="error")
    if not isinstance(rank, dict) or not all(
        key in ("meg", *KINDS) and isinstance(value, Integral) and int(value) > 0
        for key, value in rank.items()
    ):
        raise ValueError(
            "rank must be None, 'info', 'full', or positive numbers by channel type, "
            f"as in {{'meg': 69}}; got {rank!r}."
        )
    ranks = {name: int(rank[name]) for name in groups if name in rank}
    if "meg" in groups and "meg" not in ranks and {"mag", "grad"} & set(rank):
        counts = {kind: int(np.sum(channels.kinds == kind)) for kind in ("mag", "grad")}
        ranks["meg"] = sum(rank.get(kind, n) for kind, n in counts.items() if n)
    return ranks
