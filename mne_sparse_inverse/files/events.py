"""Trials, cut from a continuous recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .bids import event_table
from .conditions import match_events
from .triggers import Triggers, find_codes

if TYPE_CHECKING:
    import pandas as pd

EPOCH = (-0.2, 0.5)  # s, as in MNE


def find_events(raw: mne.io.BaseRaw, triggers: Triggers) -> dict[str, np.ndarray]:
    """Return the samples of each annotation, and of each code on a stimulus channel.

    Where both have a name, the annotation has it, unless the triggers were specified.
    """
    events, codes = np.zeros((0, 3), int), {}
    if names := sorted(set(raw.annotations.description)):
        codes = {str(name): k for k, name in enumerate(names, 1)}
        events = mne.events_from_annotations(raw, codes, regexp=None, verbose="error")[
            0
        ]
    found = {name: events[events[:, 2] == k, 0] for name, k in codes.items()}
    coded = find_codes(raw, triggers)
    return found | coded | (found if triggers == Triggers() else {})


def cut_trials(
    raw: mne.io.BaseRaw,
    wanted: Sequence[str],
    span: Sequence[float] | None,
    path: Path,
    triggers: Triggers,
) -> mne.Epochs:
    """Cut a trial around each of the wanted events, but none in a bad span."""
    found = find_events(raw, triggers)
    names = match_events(list(found), wanted, path)
    event_id = {name: k for k, name in enumerate(names, 1)}
    events = np.array(
        [(at, 0, k) for name, k in event_id.items() for at in found[name]]
    )
    events = events[np.unique(events[:, 0], return_index=True)[1]]
    start, stop = span or EPOCH
    epochs = mne.Epochs(
        raw,
        events,
        event_id,
        start,
        stop,
        baseline=None,
        proj=False,
        preload=True,
        on_missing="ignore",
        metadata=_metadata(raw, events[:, 0], path),
        verbose="error",
    )
    if not len(epochs):
        raise ValueError(
            f"None of the {len(events)} trials of {start:g} to {stop:g} s lies within "
            f"{path} and outside its bad spans. Give --epoch a shorter one, in seconds."
        )
    mne.utils.logger.info(f"Cut {len(epochs)} of {len(events)} trials")
    return epochs


def _metadata(raw: mne.io.BaseRaw, samples: np.ndarray, path: Path) -> "pd.DataFrame":
    """Give each trial its time in the file, and its row of a BIDS events.tsv."""
    import pandas as pd

    sfreq = raw.info["sfreq"]
    onsets, table = (samples - raw.first_samp) / sfreq, event_table(path)
    if table is None or table.empty:
        return pd.DataFrame({"onset_s": onsets})
    table["onset"] = pd.to_numeric(table["onset"], errors="coerce").astype(float)
    # Events that coincide, such as a block's start and its first trial, fill in each
    # other.
    rows = table.groupby("onset", as_index=False).first()
    trials = pd.DataFrame({"onset_s": onsets})
    return pd.merge_asof(
        trials,
        rows.drop(columns="onset_s", errors="ignore"),
        left_on="onset_s",
        right_on="onset",
        direction="nearest",
        tolerance=1.5 / sfreq,
    )
