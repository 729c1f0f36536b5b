"""What is known of each trial, and the trials that a query of that picks."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..spreadsheet import TRUTHS, read_numbers
from .bids import event_table

if TYPE_CHECKING:
    import pandas as pd

QUERY = re.compile(r"[<>]|[=!]=| in |\.\w+\(")
NAMING = ("trial_type", "stim_type", "value")  # the columns that mne-bids names by
NEAR = 1.5  # samples between a trial and its row


def is_query(condition: str) -> bool:
    """Tell whether a condition compares something, as ``rt > 0.5`` does."""
    return bool(QUERY.search(condition))


def queried(epochs: mne.BaseEpochs, query: str, path: Path) -> mne.BaseEpochs:
    """Return the trials that a query of the metadata picks, named by the query."""
    if epochs.metadata is None:
        raise ValueError(
            f"{query!r} is no condition of {path}, which has no metadata to query "
            f"either. Its conditions are {', '.join(map(repr, epochs.event_id))}."
        )
    table, why = epochs.metadata.reset_index(drop=True), "it picks no trial"
    for columns in (table, _with_numbers(table)):
        try:
            rows = columns.query(query, engine="python", local_dict={}).index
        except Exception as error:  # pandas raises whatever the expression does
            why = str(error)
            continue
        if len(rows):
            break
        why = "it picks no trial"
    else:
        raise ValueError(
            f"The query {query!r} fails on the metadata of {path}: {why}. Its columns "
            f"are {', '.join(map(str, table))}."
        )
    picked = epochs[rows.to_numpy()]
    picked.events[:, 2] = 1
    picked.event_id = {query: 1}
    return picked


def trial_table(
    path: Path, samples: np.ndarray, sfreq: float, names: Sequence[str]
) -> "pd.DataFrame":
    """Give each trial its time in the file, and its own row of a BIDS events.tsv."""
    import pandas as pd

    trials, table = pd.DataFrame({"onset_s": samples / sfreq}), event_table(path)
    if table is None or table.empty:
        return trials
    tags = [
        {tag for cell in cells if isinstance(cell, str) for tag in _tags(cell)}
        for cells in table.filter(NAMING).to_numpy(object)
    ]
    table = _with_numbers(table.drop(columns="onset_s", errors="ignore"))
    onsets = pd.to_numeric(table["onset"], errors="coerce").to_numpy(float)
    own, beside = np.full(len(samples), -1), []
    for k, (sample, name) in enumerate(zip(samples, names)):
        gaps = np.abs(onsets * sfreq - sample)
        near = np.flatnonzero(gaps <= NEAR)
        ranks = [(-len(_tags(name) & tags[row]), gaps[row], row) for row in near]
        own[k] = min(ranks, default=(-1,))[-1]
        beside += [(k, row) for row in near]
    rows = table.reindex(own).reset_index(drop=True)
    # What no trial says itself may come from an event that coincides with it, such as
    # the start of its block.
    trial, row = np.array(beside, int).reshape(-1, 2).T
    shared = table.iloc[row].groupby(trial).first()
    for column in rows.columns[rows.isna().all()]:
        rows[column] = shared[column]
    return trials.join(rows)


def _tags(name: str) -> set[str]:
    return {name, *name.split("/")}


def _with_numbers(table: "pd.DataFrame") -> "pd.DataFrame":
    """Turn the columns of text that hold numbers alone into numbers."""
    table = table.copy()
    for name, cells in table.items():
        if cells.dtype.kind == "O" and cells.notna().any():
            values, words = read_numbers(cells.astype(object).where(cells.notna(), ""))
            if cells.astype(str).str.lower().isin(TRUTHS).all():
                table[name] = values.astype(bool)
            elif not words and not np.isnan(values).all():
                table[name] = values if np.any(values % 1) else values.astype(int)
    return table
