"""EDF and BDF files, whose channels may each have their own sampling rate."""

import re
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .bids import find_bids_path, read_continuous
from .opening import Unusable

ANNOTATIONS = re.compile(r"[EB]DF Annotations")
TRIGGERS = ("status", "trigger")  # the names that MNE takes for stimulus channels
BLOCK, BEFORE_COUNTS = 256, 216  # bytes of a header; of each signal's, up to its count
LARGE = 2**27  # bytes of a file, which take four times as many in memory or more


def read_edf(path: Path) -> mne.io.BaseRaw:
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
    with path.open("rb") as file:
        try:
            n_signals = int(file.read(BLOCK)[-4:])
            header = file.read(BLOCK * max(n_signals, 0)).decode("latin-1")
            numbers = header[BEFORE_COUNTS * n_signals :]
            counts = {
                header[16 * k :][:16].strip(): int(numbers[8 * k :][:8])
                for k in range(n_signals)
            }
        except ValueError:  # MNE's reader names the fault
            return None
    return {name: n for name, n in counts.items() if not ANNOTATIONS.fullmatch(name)}
