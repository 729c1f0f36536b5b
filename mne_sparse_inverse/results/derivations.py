"""The order in which a reader of EEG expects the channels, and their bipolar chains."""

from itertools import pairwise

import mne
import numpy as np

from ..leads import bare_name

# The longitudinal bipolar montage: both temporal chains, the parasagittal, the midline.
CHAINS = (
    "fp1 f7 t7 p7 o1",
    "fp2 f8 t8 p8 o2",
    "fp1 f3 c3 p3 o1",
    "fp2 f4 c4 p4 o2",
    "fz cz pz",
)
ENOUGH = 12  # of its 18 derivations, for that montage to be used
N_TRACES = 20  # of other sensors, which fit a figure


def reading_order(spike: mne.Evoked) -> dict[str, np.ndarray]:
    """Return the rows to show by themselves, and the pairs to subtract, (n, 2).

    Other sensors than those of the 10-20 system are shown where the spike is largest.
    """
    kinds = np.array(spike.get_channel_types())
    kind = next(k for k in ("eeg", "mag", "grad", kinds[0]) if k in kinds)
    own = np.flatnonzero(kinds == kind)
    rows = {bare_name(spike.ch_names[k]): k for k in own}
    chains = [
        [rows[name] for name in chain.split() if name in rows] for chain in CHAINS
    ]
    pairs = [pair for chain in chains for pair in pairwise(chain)]
    order = np.array(list(dict.fromkeys(row for chain in chains for row in chain)), int)
    if len(pairs) < ENOUGH:
        places = np.nan_to_num([channel["loc"][:3] for channel in spike.info["chs"]])
        order = own[np.argsort(-np.abs(spike.data[own]).max(axis=1))[:N_TRACES]]
        order = order[np.argsort(-places[order, 1], kind="stable")]
        # Each electrode with the nearest one behind it.
        pairs = [
            (
                row,
                min(
                    order[k + 1 :],
                    key=lambda j: np.linalg.norm(places[j] - places[row]),
                ),
            )
            for k, row in enumerate(order[:-1] if kind == "eeg" else [])
        ]
    return {"referential": order, "bipolar": np.array(pairs, int).reshape(-1, 2)}
