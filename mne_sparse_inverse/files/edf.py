"""EDF and BDF files, whose channels may differ in rate, and whose time may jump."""

import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne.utils import logger

from .bids import find_bids_path, read_continuous
from .opening import Unusable

ANNOTATIONS = re.compile(r"[EB]DF Annotations")
TRIGGERS = ("status", "trigger")  # the names that MNE takes for stimulus channels
BLOCK, BEFORE_COUNTS = 256, 216  # bytes of a header; of each signal's, up to its count
DISCONTINUOUS, KIND = re.compile(rb"[EB]DF\+D"), 192  # and where a header says so
STAMP = re.compile(rb"([+-]\d+\.?\d*)\x14")  # with which a record's annotations begin
LARGE = 2**27  # bytes of a file, which take four times as many in memory or more


def read_edf(path: Path) -> mne.io.BaseRaw:
    """Read a recording, with a pause at each gap between its records."""
    if not (notes := _notes_of_records(path)):
        return _at_one_rate(path)
    with warnings.catch_warnings():  # those past the last sample are read again below
        warnings.filterwarnings("ignore", "(Omitted|Limited) .* annotation")
        raw = _at_one_rate(path)
    _close_gaps(raw, notes, path)
    return raw


def _at_one_rate(path: Path) -> mne.io.BaseRaw:
    """Read a recording at the rate of its EEG.

    MNE resamples each piece of a file of mixed rates by itself, which spoils its ends.
    So such a file is read whole, or if it is large without the channels that differ.
    """
    counts = _samples_per_record(path)
    if counts == {}:
        raise Unusable(
            f"{path} holds annotations alone. It has no channels. Give the recording."
        )
    if counts is None or len(set(counts.values())) == 1:
        return read_continuous(path)
    # A few channels may be faster than the EEG, and in a sleep study many are slower.
    usual = np.quantile(list(counts.values()), 0.75, method="lower")
    odd = [name for name, count in counts.items() if count != usual]
    is_needed = find_bids_path(path) or any(name.lower() in TRIGGERS for name in odd)
    if path.stat().st_size > LARGE and not is_needed:
        logger.info(f"Leaving out channels of other sampling rates: {', '.join(odd)}")
        return read_continuous(path, exclude=odd)
    raw = read_continuous(path, preload=True)
    if (fastest := max(counts.values())) > usual:
        raw.resample(raw.info["sfreq"] * usual / fastest, npad=0)
    return raw


def _samples_per_record(path: Path) -> dict[str, int] | None:
    """Return each signal's count from the header; None if that is damaged."""
    try:
        signals = _header(path)[1]
    except ValueError:  # MNE's reader names the fault
        return None
    return {name: n for name, n in signals if not ANNOTATIONS.fullmatch(name)}


def _header(path: Path) -> tuple[bytes, list[tuple[str, int]]]:
    """Return the first block, and each signal's name and samples in a record."""
    with path.open("rb") as file:
        first = file.read(BLOCK)
        n_signals = int(first[-4:])
        header = file.read(BLOCK * max(n_signals, 0)).decode("latin-1")
    numbers = header[BEFORE_COUNTS * n_signals :]
    return first, [
        (header[16 * k :][:16].strip(), int(numbers[8 * k :][:8]))
        for k in range(n_signals)
    ]


def _notes_of_records(path: Path) -> list[bytes]:
    """Return the annotations in each record, if the file is discontinuous."""
    try:
        first, signals = _header(path)
    except ValueError:
        return []
    if not DISCONTINUOUS.match(first, KIND):
        return []
    width = 3 if first.startswith(b"\xff") else 2  # bytes of a sample in BDF and EDF
    is_note = np.repeat(
        [bool(ANNOTATIONS.fullmatch(name)) for name, _ in signals],
        [width * count for _, count in signals],
    )
    data = np.memmap(path, np.uint8, "r")[BLOCK * (len(signals) + 1) :]
    records = data[: len(data) - len(data) % len(is_note)].reshape(-1, len(is_note))
    return [notes.tobytes() for notes in records[:, is_note]]


def _close_gaps(raw: mne.io.BaseRaw, notes: list[bytes], path: Path) -> None:
    """Mark each gap as a pause, and move the annotations to their samples.

    MNE joins the records, and leaves the annotations at the times of the clock.
    """
    stamps = map(STAMP.match, notes)
    starts = np.array([float(stamp[1]) if stamp else np.nan for stamp in stamps])
    if not np.all(np.diff(starts) > 0):
        mne.utils.warn(
            f"{path.name} is discontinuous, but the times of its records are missing "
            "or out of order. Events after a gap may be misplaced: export each part as "
            "a continuous file."
        )
        return
    step, starts = 1 / raw.info["sfreq"], starts - starts[0]
    length = raw.n_times * step / len(starts)
    resumed = 1 + np.flatnonzero(np.diff(starts) > length + step)
    if len(resumed) and not find_bids_path(path):  # which has its own table of events
        with TemporaryDirectory() as folder:
            (alone := Path(folder, "notes.edf")).write_bytes(b"".join(notes))
            marks = mne.read_annotations(alone)
        records = (np.searchsorted(starts, marks.onset + step / 2) - 1).clip(0)
        lags = marks.onset - starts[records]
        marks.onset[:] = records * length + lags
        raw.set_annotations(marks[lags < length + step], emit_warning=False)
    raw.annotations.append(resumed * length, 0, "boundary")
