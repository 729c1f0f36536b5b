"""What a recording and its user say about the rank."""

from numbers import Integral
from typing import Any

import mne
import numpy as np

from ..noise.algebra import project
from ..noise.modalities import Modality
from ..noise.rank import MIN_RANK, occupied_subspace
from .channels import KINDS, Channels
from .projection import projected_directions
from .samples import Samples


def read_modalities(
    info: mne.Info, channels: Channels, removed: np.ndarray, rank: Any
) -> dict[str, Modality]:
    """Describe each group of channels that is whitened together."""
    requested = _requested_ranks(rank, info, channels)
    return {
        name: Modality(
            rows,
            channels.kinds[rows],
            removed[rows],
            name == "meg" and _is_maxwell_filtered(info),
            requested.get(name),
            name in requested and isinstance(rank, dict),
        )
        for name, rows in _groups(channels).items()
    }


def check_rank(rank: Any) -> None:
    """Refuse a ``rank`` option of the wrong form."""
    if rank is None or (isinstance(rank, str) and rank in ("info", "full")):
        return
    if not isinstance(rank, dict) or not all(
        key in ("meg", *KINDS) and isinstance(value, Integral) and int(value) > 0
        for key, value in rank.items()
    ):
        raise ValueError(
            "rank must be None, 'info', 'full', or positive numbers by channel type, "
            f"as in {{'meg': 69}}; got {rank!r}."
        )


def warn_of_ranks(
    rank: Any, modalities: dict[str, Modality], found: dict[str, int]
) -> None:
    """Warn if the ``rank`` option asks for dimensions that hold no noise."""
    for name, modality in modalities.items():
        if min(modality.rank or 0, _full_rank(modality)) > found[name]:
            mne.utils.warn(
                f"rank={rank!r} asks for more than the {found[name]} dimensions that "
                f"the {name} noise has, so {found[name]} are used. rank=None finds "
                "this by itself."
            )


def lost_rank(modalities: dict[str, Modality], found: dict[str, int]) -> int:
    """Count the missing dimensions that no projector or Maxwell filter accounts for."""
    return sum(
        max(_full_rank(modality) - found[name], 0)
        for name, modality in modalities.items()
        if not modality.is_maxwell_filtered
    )


def lost_among_electrodes(
    channels: Channels, samples: Samples, projs: list[mne.Projection]
) -> int:
    """Count the EEG's missing dimensions before any bridged electrodes are joined."""
    is_eeg = channels.kinds == "eeg"
    values = samples.noisy[is_eeg]
    rows = {row.tobytes(): k for k, row in enumerate(values.astype(np.float32))}
    distinct = np.array(list(rows.values()))
    removed = projected_directions(projs, channels[is_eeg][distinct], [])
    values = project(removed, values[distinct])
    rank = occupied_subspace(values, False, MIN_RANK).shape[1]
    return max(len(values) - removed.shape[1] - rank, 0)


def _full_rank(modality: Modality) -> int:
    removed = modality.removed
    return len(modality.rows) - int(
        np.linalg.matrix_rank(removed, 0.5) if removed.size else 0
    )


def _groups(channels: Channels) -> dict[str, np.ndarray]:
    groups = np.where(np.isin(channels.kinds, ("mag", "grad")), "meg", channels.kinds)
    return {str(name): np.flatnonzero(groups == name) for name in np.unique(groups)}


def _is_maxwell_filtered(info: mne.Info) -> bool:
    """Tell whether the recording says that it was Maxwell-filtered."""
    return any(
        step.get("max_info", {}).get("sss_info") for step in info["proc_history"]
    )


def _requested_ranks(rank: Any, info: mne.Info, channels: Channels) -> dict[str, int]:
    """Turn the ``rank`` option into a number for the modalities that it names."""
    groups = _groups(channels)
    if rank is None:
        return {}
    if isinstance(rank, str) and rank == "full":
        return {name: len(rows) for name, rows in groups.items()}
    if isinstance(rank, str) and rank == "info":
        used = mne.pick_info(info, np.sort(channels.in_data), verbose="error")
        blank = mne.EvokedArray(np.zeros((len(channels), 1)), used, verbose="error")
        rank = mne.compute_rank(blank, "info", verbose="error")
    ranks = {name: int(rank[name]) for name in groups if name in rank}
    if "meg" in groups and "meg" not in ranks and {"mag", "grad"} & set(rank):
        counts = {kind: int(np.sum(channels.kinds == kind)) for kind in ("mag", "grad")}
        ranks["meg"] = sum(rank.get(kind, n) for kind, n in counts.items() if n)
    return ranks
