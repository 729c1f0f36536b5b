"""Averages and epochs that their format stores as one continuous recording."""

import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .opening import Unusable

Contents: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]

NO_EVENTS = re.compile(r"(new segment|time 0|boundary|bad|edge)", re.IGNORECASE)
# Where CTF's res4 file has these numbers, of which MNE keeps none.
RES4 = {
    "nave": (">h", 776),
    "length": (">i", 1288),
    "lead": (">i", 1316),
}


def cut_segments(
    raw: mne.io.BaseRaw,
    starts: ArrayLike,
    length: int,
    lead: float,
    *,
    names: list[str] | None = None,
    nave: int = 1,
) -> Contents:
    """Cut segments that each have ``lead`` samples before their time zero.

    One segment is an average. Several are epochs, named by the markers at time zero.
    """
    starts, tmin = np.round(np.asarray(starts)).astype(int), -lead / raw.info["sfreq"]
    names = names or [_marker_at(raw, start + lead) for start in starts]
    data = np.array([raw.get_data(start=k, stop=k + length) for k in starts])
    if len(data) == 1:
        return [mne.EvokedArray(data[0], raw.info, tmin, names[0], nave)]
    labels, codes = np.unique(names, return_inverse=True)
    order = np.argsort(starts)
    events = np.c_[starts, 0 * codes, codes + 1][order]
    event_id = {str(label): k for k, label in enumerate(labels, 1)}
    return mne.EpochsArray(data[order], raw.info, events, tmin, event_id, proj=False)


def brainvision_segments(raw: mne.io.BaseRaw, header: Path) -> Contents:
    """Follow the "Time 0" markers, of which each segment has one."""
    marks = raw.annotations
    is_zero = np.array(
        [
            "time 0" in description.lower().split("/")
            for description in marks.description
        ]
    )
    if not is_zero.any():
        return raw
    zeros = np.round((marks.onset[is_zero] - raw.first_time) * raw.info["sfreq"])
    length = len(raw.times) // len(zeros)
    if np.any(np.diff(zeros) != length):
        raise Unusable(
            f"The segments of {header} differ in length. Export them at one length, or "
            "export the continuous recording."
        )
    averaged = re.search(rb"^AveragedSegments=(\d+)", header.read_bytes(), re.MULTILINE)
    nave = max(int(averaged[1]), 1) if averaged else 1
    return cut_segments(raw, zeros - zeros[0], length, zeros[0], nave=nave)


def ctf_segments(read: Callable[..., mne.io.BaseRaw], folder: Path) -> Contents:
    """Cut a dataset whose trials begin before their trigger."""
    header = min(folder.glob("*.res4"), default=folder / f"{folder.stem}.res4")
    content = header.read_bytes()
    nave, length, lead = (
        struct.unpack_from(code, content, offset)[0] for code, offset in RES4.values()
    )
    if lead <= 0:
        return read()
    raw = read(system_clock="ignore")  # which restarts in every trial
    # After an average come its plus-minus average and its standard deviation.
    starts = [0] if nave > 1 else np.arange(len(raw.times) // length) * length
    return cut_segments(raw, starts, length, lead, nave=max(nave, 1))


def _marker_at(raw: mne.io.BaseRaw, sample: float) -> str:
    marks = raw.annotations
    is_there = np.abs((marks.onset - raw.first_time) * raw.info["sfreq"] - sample) < 1.5
    names = {
        description
        for description in marks.description[is_there]
        if not NO_EVENTS.match(description)
    }
    return "/".join(sorted(names)) or "segment"
