"""Marks of spikes, in a table that is laid out as a BIDS ``events.tsv``."""

from pathlib import Path

import mne
import numpy as np

from ..results.localization import Localization
from ..spreadsheet import read_number, read_table
from .outputs import write_table

COLUMNS = ("onset", "duration", "trial_type", "sample")


def write_marks(types: dict[str, Localization], path: Path) -> None:
    """Write every event of some types, in the order of time."""
    import pandas as pd

    rows = []
    for name, result in types.items():
        record = result._contents()
        onsets, sfreq = (record.events or {})["onsets"], record.data.info["sfreq"]
        rows += [(onset, 0, name, round(onset * sfreq)) for onset in onsets]
    table = pd.DataFrame(sorted(rows), columns=COLUMNS)
    write_table(table, path, "%.10g")


def read_marks(path: Path) -> mne.Annotations:
    """Read such a table. Its onsets count from the recording's first sample."""
    (_, header), rows = read_table(path, "onset", COLUMNS)
    marks = []
    for number, cells in rows:
        row = dict(zip(header, cells))
        if (onset := read_number(row.get("onset", ""))) is None:
            raise ValueError(
                f"{path}, row {number}: the onset {row.get('onset', '')!r} is no "
                "number. Give seconds from the recording's start."
            )
        duration = read_number(row.get("duration", "")) or 0.0
        marks.append((onset, duration, row.get("trial_type") or "spike 1"))
    if not marks:
        raise ValueError(f"{path} holds no mark. Add a row for each spike.")
    return mne.Annotations(*map(np.array, zip(*marks)))
