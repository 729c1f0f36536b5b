"""A reader's failure, as an error that names the file."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

# Readers' warnings about what does not matter here, or is dealt with later.
HARMLESS = (
    "This filename|At least one epoch has multiple events|Did not find any|Unable to "
    "map|participants.tsv|The unit for channel|Data will be preloaded|DigMontage is "
    "only|Estimated head radius|Not setting position|.*nave will default|Channel "
    "status data not found|Importing FieldTrip data without|The supplied FieldTrip "
    "structure does not have|Cannot guess the correct type|The data contains "
    "'boundary'"
)


class Unusable(ValueError):
    """A file that is whole, with the reason why it cannot be localized."""


def read_file(path: Path, what: str, reader: Callable[[Path], Any]) -> Any:
    """Call a reader, and name the file and the cause if it fails."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    try:
        with mne.use_log_level("warning"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", HARMLESS)
            return reader(path)
    except (Unusable, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any way
        cause = " ".join(re.split(r"Traceback|\n\s*File ", str(error))[0].split())
        raise ValueError(
            f"Cannot read {path} as {what} ({cause or type(error).__name__}). Check "
            "that it is one, and whole."
        ) from error


def read_ica(path: Path) -> "mne.preprocessing.ICA":
    """Read MNE's file of an ICA, or the one in an EEGLAB dataset."""
    if path.suffix.lower() != ".set":
        return read_file(path, "an ICA", mne.preprocessing.read_ica)
    return read_file(path, "an EEGLAB dataset with an ICA", _read_eeglab_ica)


def read_cleaning(path: Path) -> Any:
    """Read the ICA, or MNE's HDF5 file of the EOG regression, that cleaned the data."""
    if path.suffix.lower() not in (".h5", ".hdf5"):
        return read_ica(path)
    return read_file(path, "an EOG regression", mne.preprocessing.read_eog_regression)


def _read_eeglab_ica(path: Path) -> "mne.preprocessing.ICA":
    """Exclude the components that are marked for rejection."""
    from pymatreader import read_mat

    ica, header = (
        mne.preprocessing.read_ica_eeglab(path),
        read_mat(path, ["EEG", "reject"]),
    )
    marks = header.get("EEG", header).get("reject")
    if isinstance(marks, dict):
        ica.exclude = np.flatnonzero(marks.get("gcompreject", [])).tolist()
    return ica
