"""Trials, cut from a continuous recording."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from .conditions import match_events
from .metadata import trial_table
from .pauses import SEAM
from .triggers import Triggers, find_codes

EPOCH = (-0.2, 0.5)  # s, as in MNE


def find_events(raw: mne.io.BaseRaw, triggers: Triggers) -> dict[str, np.ndarray]:
    """Return the samples of each annotation, and of each code on a stimulus channel.

    Where both have a name, the annotation has it, unless the triggers were specified.
    """
    events, codes = np.zeros((0, 3), int), {}
    if names := sorted(set(raw.annotations.description) - set(SEAM)):
        codes = {str(name): k for k, name in enumerate(names, 1)}
        events = mne.events_from_annotations(raw, codes, regexp=None, verbose="error")[
            0
        ]
    found = {name: events[events[:, 2] == k, 0] for name, k in codes.items()}
    coded = find_codes(raw, triggers)
    return found | coded | ({} if triggers.are_named else found)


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
    (start, stop), sfreq = span or EPOCH, raw.info["sfreq"]
    labels = [names[code - 1] for code in events[:, 2]]
    metadata = trial_table(path, events[:, 0] - raw.first_samp, sfreq, labels)
    events[:, 0] += round(triggers.delay * sfreq)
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
        metadata=metadata,
        verbose="error",
    )
    if not len(epochs):
        raise ValueError(
            f"None of the {len(events)} trials of {start:g} to {stop:g} s lies within "
            f"{path} and outside its bad spans. Give --epoch a shorter one, in seconds."
        )
    mne.utils.logger.info(f"Cut {len(epochs)} of {len(events)} trials")
    return epochs
