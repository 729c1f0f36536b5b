"""Averages and epochs that their format stores as one continuous recording."""

import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .bids import description, find_root
from .metadata import trial_table
from .opening import Unusable
from .pauses import PAUSE, are_rejected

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
    rejected: ArrayLike = False,
    path: Path | None = None,
) -> Contents:
    """Cut segments that each have ``lead`` samples before their time zero.

    One segment is an average. Several are epochs, named by the markers at time zero,
    without those that are ``rejected`` or annotated bad. A ``path`` in a BIDS dataset
    gives them their metadata.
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
    epochs = mne.EpochsArray(data[order], raw.info, events, tmin, event_id, proj=False)
    if path is not None and find_root(path):
        zeros, in_order = starts[order] + lead, [names[k] for k in order]
        epochs.metadata = trial_table(path, zeros, raw.info["sfreq"], in_order)
    is_rejected = are_rejected(raw, starts, length) | np.asarray(rejected, bool)
    return drop_rejected(epochs, is_rejected[order])


def drop_rejected(epochs: mne.BaseEpochs, is_rejected: np.ndarray) -> mne.BaseEpochs:
    """Leave out the trials that the file's own program marked."""
    if is_rejected.all():
        raise Unusable(
            f"All {len(is_rejected)} trials of the file are marked as rejected. Clear "
            "those marks in the program that set them."
        )
    return epochs.drop(is_rejected, reason="REJECTED", verbose="error")


def declared_segments(raw: mne.io.BaseRaw, path: Path) -> Contents:
    """Cut a file that BIDS calls epoched. Time zero is where its trials' events lie."""
    about = description(path)
    if about.get("RecordingType") != "epoched":
        return raw
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    samples = np.round((marks.onset - raw.first_time) * sfreq).astype(int)
    is_start = np.array([bool(PAUSE.search(name)) for name in marks.description], bool)
    length = min(samples[is_start & (samples > 0)], default=0)
    if not length and isinstance(about.get("EpochLength"), int | float):
        length = round(about["EpochLength"] * sfreq)
        # Some count it from the first sample to the last.
        length += bool(
            length and raw.n_times % length and not raw.n_times % (length + 1)
        )
    if not 0 < length <= raw.n_times:
        raise Unusable(
            f"{path} is said to be epoched, and nothing shows where its trials begin. "
            "Give their EpochLength, in seconds, in its JSON sidecar."
        )
    is_event = np.array([not NO_EVENTS.match(name) for name in marks.description], bool)
    lead = int(np.bincount(samples[is_event] % length, minlength=1).argmax())
    starts = np.arange(raw.n_times // length) * length
    return cut_segments(raw, starts, length, lead, path=path)


def brainvision_segments(raw: mne.io.BaseRaw, header: Path) -> Contents:
    """Follow the "Time 0" markers, of which each segment has one."""
    marks = raw.annotations
    is_zero = np.array(
        ["time 0" in name.lower().split("/") for name in marks.description]
    )
    if not is_zero.any():
        return declared_segments(raw, header)
    zeros = np.round((marks.onset[is_zero] - raw.first_time) * raw.info["sfreq"])
    zeros = np.unique(zeros)
    length = len(raw.times) // len(zeros)
    if np.any(np.diff(zeros) != length):
        raise Unusable(
            f"The segments of {header} differ in length. Export them at one length, or "
            "export the continuous recording."
        )
    averaged = re.search(rb"^AveragedSegments=(\d+)", header.read_bytes(), re.MULTILINE)
    nave = max(int(averaged[1]), 1) if averaged else 1
    return cut_segments(raw, zeros - zeros[0], length, zeros[0], nave=nave, path=header)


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
    names = {name for name in marks.description[is_there] if not NO_EVENTS.match(name)}
    return "/".join(sorted(names)) or "segment"
