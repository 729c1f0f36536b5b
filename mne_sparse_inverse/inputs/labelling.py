"""Whether the electrodes' labels belong to the rows of the data."""

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata

from ..noise.algebra import unit_rows
from .channels import Channels

MIN_ELECTRODES, MIN_SAMPLES, N_NEIGHBOURS = 16, 20, 3
# The limits were chosen by trial, on the real EEG that the tests use. The first is for
# the difference between the most alike electrodes over that between any two: near 1,
# the noise is each electrode's own and says nothing. The second is for the neighbours'
# mean rank in likeness, where 0.5 is chance. The third is for another order's rank
# over that of the given one.
SHARED, SCRAMBLED, BETTER = 0.65, 0.21, 0.9
SPARSE = 4.5  # over the number of electrodes, it adds to that rank; by the same trial


def find_mislabelled(
    info: mne.Info, channels: Channels, samples: np.ndarray
) -> str | None:
    """Name the slip that would explain neighbours which do not record alike.

    Return None if they do, and an empty name if no usual slip explains it.
    """
    listed = mne.pick_types(info, eeg=True, exclude=[])
    places = np.nan_to_num([info["chs"][k]["loc"][:3] for k in listed]).reshape(-1, 3)
    is_used = np.isin(channels.in_data, listed[places.any(axis=1)])
    if is_used.sum() < MIN_ELECTRODES or samples.shape[1] < MIN_SAMPLES:
        return None
    rows = np.searchsorted(listed, channels.in_data[is_used])
    differences = squareform(pdist(samples[is_used]))
    nearest = np.sort(differences, axis=1)[:, 1 : N_NEIGHBOURS + 1]
    if np.median(nearest) >= SHARED * np.median(differences):
        return None
    ranks = rankdata(differences, axis=1) / len(rows)
    given = _neighbours_rank(ranks, places[rows])
    others = {
        name: _neighbours_rank(ranks, places[order[rows]])
        for name, order in _slips([info.ch_names[k] for k in listed]).items()
    }
    best = min(others, key=others.__getitem__)
    if others[best] < BETTER * given:
        return best
    # A few very noisy electrodes upset the differences, and not the correlations.
    centred = unit_rows(samples[is_used] - np.median(samples[is_used], axis=0))
    ranks = rankdata(-centred @ centred.T, axis=1) / len(rows)
    given = min(given, _neighbours_rank(ranks, places[rows]))
    return "" if given > SCRAMBLED + SPARSE / len(rows) else None


def _neighbours_rank(ranks: np.ndarray, places: np.ndarray) -> float:
    near = np.argsort(squareform(pdist(places)), axis=1)[:, 1 : N_NEIGHBOURS + 1]
    return float(np.take_along_axis(ranks, near, axis=1).mean())


def _slips(names: list[str]) -> dict[str, np.ndarray]:
    """Return, for each usual slip, the label that each row should then have."""
    count, rows = len(names), np.arange(len(names))
    slips = {
        f"moved {abs(step)} {'up' if step > 0 else 'down'} the list": np.roll(
            rows, -step
        )
        for step in (1, -1, 2, -2)
    }
    return slips | {
        "swapped between the halves of the list": np.roll(rows, count // 2),
        "sorted by name": np.argsort(names),
    }
