"""The averages or trials that a user names, and the difference of two."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .metadata import is_query

MIN_PAIRS = 8  # fewer differences of trials say too little about their noise


def choose_condition(names: list[str], condition: str | None, path: Path) -> int:
    """Find a condition by its name in any letter case, or by its index."""
    if condition is None and len(names) == 1:
        return 0
    wanted = condition or ""
    for spelling in (str, str.casefold):
        found = [
            k for k, name in enumerate(names) if spelling(name) == spelling(wanted)
        ]
        if len(found) == 1:
            return found[0]
    # Beside names that are numbers, another number is more likely a slip.
    has_index = not any(name.strip().isdecimal() for name in names)
    if has_index and wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    problem = f"no single condition {wanted!r}" if wanted else "several conditions"
    raise ValueError(
        f"{path} has {problem}. Give --condition one of "
        f"{', '.join(map(repr, names))}{', or its index from 0' * has_index}."
    )


def match_events(names: Sequence[str], wanted: Sequence[str], path: Path) -> list[str]:
    """Return the names that hold any wanted one between slashes, as MNE's tags do."""
    chosen: set[str] = set()
    for name in wanted:
        for spelling in (str, lambda text: "".join(text.split()).casefold()):
            tags = set(spelling(name).split("/"))
            if found := {
                candidate
                for candidate in names
                if tags <= {*spelling(candidate).split("/")}
            }:
                break
        else:
            raise ValueError(
                f"{path} has no event {name!r}. It has {list_events(names)}."
            )
        tags = set(name.casefold().split("/"))
        if others := [
            n for n in names if n not in found and tags <= {*n.casefold().split("/")}
        ]:
            mne.utils.warn(
                f"Using the event {name!r}, but not {list_events(others)}, which "
                "differs only in letter case. Name both if they are the same."
            )
        chosen |= found
    return sorted(chosen)


def list_events(names: Sequence[str]) -> str:
    """List the names of events for a message."""
    return ", ".join(map(repr, names[:40])) + ", ..." * (len(names) > 40) or "none"


def pick_trials(epochs: mne.BaseEpochs, names: Sequence[str]) -> mne.BaseEpochs:
    """Keep the epochs of exactly these names, and call them by them."""
    codes = [epochs.event_id[name] for name in names]
    picked = epochs[np.isin(epochs.events[:, 2], codes)]
    picked.event_id = dict(zip(names, codes))
    return picked


def count_rejected(inst: Any) -> int:
    """Count the trials that were dropped as bad, here or by the file's own program."""
    harmless = {"IGNORED", "NO_DATA", "TOO_SHORT", "EQUALIZED_COUNT", "MERGE DUPLICATE"}
    return sum(bool(set(why) - harmless) for why in getattr(inst, "drop_log", ()))


def subtract(first: Any, second: Any) -> Any:
    """Return the difference of two averages, or differences of paired trials.

    The more numerous trials are averaged in groups, so that none is used twice and
    the differences are independent.
    """
    if isinstance(first, mne.Evoked):
        return mne.combine_evoked([first, second], [1, -1])
    check_apart(first, second)
    count = min(len(first), len(second))
    if count < MIN_PAIRS:
        return subtract(first.average("all"), second.average("all"))
    means = [
        np.array(
            [group.mean(axis=0) for group in np.array_split(epochs.get_data(), count)]
        )
        for epochs in (first, second)
    ]
    name = " - ".join(" + ".join(epochs.event_id) for epochs in (first, second))
    differences = mne.EpochsArray(
        means[0] - means[1],
        first.info,
        tmin=first.tmin,
        event_id={name: 1},
        proj=False,
        verbose="error",
    )
    differences.baseline = first.baseline
    return differences


def check_apart(first: mne.BaseEpochs, second: mne.BaseEpochs) -> None:
    """Refuse two sets that share a name, or a trial."""
    places = [
        set()
        if part.metadata is None or "onset_s" not in part.metadata
        else set(map(tuple, part.metadata.filter(["run", "onset_s"]).to_numpy()))
        for part in (first, second)
    ]
    is_picked = any(map(is_query, [*first.event_id, *second.event_id]))
    if (
        set(first.event_id) & set(second.event_id)
        or is_picked
        and places[0] & places[1]
    ):
        raise ValueError("--minus names trials that are analysed too. Name others.")
