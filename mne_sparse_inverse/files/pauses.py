"""Where a continuous file was paused or cut, and what its own program rejected."""

import re
from itertools import pairwise

import mne
import numpy as np
from mne.utils import logger

# EEGLAB's, ERPLAB's code for the same, and BrainVision's two.
PAUSE = re.compile(
    r"(^|/)(boundary|-99(\.0)?|new segment|dc correction)(/|$)", re.IGNORECASE
)
RESTART = 2**16  # the bit of BioSemi's status that rises when recording resumes
SEAM = ("BAD boundary", "EDGE boundary")  # as MNE marks two joined recordings


def mark_pauses(raw: mne.io.BaseRaw, is_biosemi: bool) -> None:
    """Annotate each pause so that MNE neither filters nor cuts a trial across it."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    is_pause = np.array([bool(PAUSE.search(name)) for name in marks.description], bool)
    # EEGLAB puts a boundary halfway between two samples.
    samples = np.ceil((marks.onset[is_pause] - raw.first_time) * sfreq - 0.25)
    if is_biosemi and "Status" in raw.ch_names:
        is_high = raw.get_data(["Status"])[0].astype(int) & RESTART
        samples = np.append(samples, np.flatnonzero(np.diff(is_high) > 0) + 1)
    samples = np.unique(samples[(samples > 0) & (samples < raw.n_times)])
    for name in SEAM if len(samples) else ():
        marks.append(raw.first_time + samples / sfreq, 0, name)
    if len(samples):
        logger.info(f"Pauses in the recording, which nothing may cross: {len(samples)}")


def remove_steps(raw: mne.io.BaseRaw) -> None:
    """Take the offset out of each stretch, which may be shorter than a high-pass."""
    marks = raw.annotations
    seams = marks.onset[marks.description == SEAM[1]] - raw.first_time
    if not len(seams):
        return
    bounds = np.unique([0, *raw.time_as_index(seams, use_rounding=True), raw.n_times])

    def levelled(signal: np.ndarray) -> np.ndarray:
        stretches = (signal[start:stop] for start, stop in pairwise(bounds))
        return np.concatenate([part - np.median(part) for part in stretches])

    raw.apply_function(levelled, verbose="error")


def are_rejected(raw: mne.io.BaseRaw, starts: np.ndarray, length: int) -> np.ndarray:
    """Tell which segments hold part of a span that is annotated bad."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    is_bad = np.array([n.lower().startswith("bad") for n in marks.description], bool)
    is_bad &= ~np.isin(marks.description, SEAM)
    first = np.round((marks.onset[is_bad] - raw.first_time) * sfreq)
    stop = first + np.round(marks.duration[is_bad] * sfreq).clip(1)
    return ((first < starts[:, None] + length) & (stop > starts[:, None])).any(axis=1)
