"""Which of MNE's readers opens a file."""

from pathlib import Path

import mne
import numpy as np

from .bids import find_bids_path, read_continuous
from .edf import read_edf
from .eeglab import read_eeglab, read_erplab
from .fieldtrip import read_fieldtrip
from .kit import read_kit
from .opening import Unusable
from .pauses import mark_pauses
from .segments import (
    Contents,
    brainvision_segments,
    ctf_segments,
    cut_segments,
    declared_segments,
)

# A file of samples or markers, and the header that MNE opens in its place.
HEADERS = {
    ".eeg": [".vhdr"],
    ".dat": [".vhdr", ".lay"],
    ".vmrk": [".vhdr"],
    ".fdt": [".set"],
}
EGI_TIMES = ("beginTime", "evtBegin", "endTime")
SHIELDED = (
    "{} was recorded with active shielding (MaxShield), which distorts the fields "
    "until it is filtered out. Run mne.preprocessing.maxwell_filter or MaxFilter first."
)


def read_any(path: Path) -> Contents:
    """Read continuous data with its pauses marked, epochs, or a list of averages."""
    contents = _read_by_suffix(path := main_file(path))
    if isinstance(contents, mne.io.BaseRaw):
        mark_pauses(contents, is_biosemi=path.suffix.lower() == ".bdf")
    return contents


def _read_by_suffix(path: Path) -> Contents:
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in READERS:
        return READERS[suffix](path)
    if (path.parent / "config").is_file() and "," in path.name:
        return _read_4d(path)
    if path.is_dir() and (path / "config").is_file():
        return _read_4d(path) if find_bids_path(path) else _read_4d(_only_4d_run(path))
    return read_continuous(path)


def main_file(path: Path) -> Path:
    """Return the file or folder that stands for a recording of several files."""
    if path.parent.suffix.lower() in (".ds", ".mff"):
        return path.parent
    suffixes = HEADERS.get(path.suffix.lower(), [])
    headers = (path.with_suffix(case(s)) for s in suffixes for case in (str, str.upper))
    return next((header for header in headers if header.exists()), path)


def _read_fif(path: Path) -> Contents:
    try:
        is_shielded = mne.io.read_info(path).get("maxshield")
    except Exception:  # the file holds something else, which is named below
        is_shielded = False
    if is_shielded:
        raise Unusable(SHIELDED.format(path))
    failures = []
    for reader in (_read_averages, mne.read_epochs, read_continuous):
        try:
            return reader(path)
        except MemoryError:
            raise
        except Exception as error:  # each kind of FIF file has a reader of its own
            if "Active Shielding" in str(error):
                raise Unusable(SHIELDED.format(path)) from None
            failures.append(error)
    kind = mne.what(path)
    if kind in ("raw", "unknown"):
        raise failures[-1]
    raise ValueError(f"its content is: {kind}")


def _read_averages(path: Path) -> list[mne.Evoked]:
    averages = [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]
    if not averages:
        raise ValueError("it holds no average")
    return averages


def _read_brainvision(path: Path) -> Contents:
    return brainvision_segments(read_continuous(path), path)


def _read_ctf(path: Path) -> Contents:
    return ctf_segments(lambda **options: read_continuous(path, **options), path)


def _read_egi(path: Path) -> Contents:
    import mffpy

    file = mffpy.Reader(str(path))
    if file.mff_flavor == "continuous":
        return read_continuous(path)
    categories = file.categories.categories
    # An average says that it is one only if its history was kept.
    if file.mff_flavor == "averaged" or all(len(s) == 1 for s in categories.values()):
        averages = mne.read_evokeds_mff(path)
        for average in averages:
            start, zero, stop = (
                categories[average.comment][0][key] for key in EGI_TIMES
            )
            lead = round(len(average.times) * (zero - start) / max(stop - start, 1))
            average.shift_time(-lead / average.info["sfreq"], relative=False)
        return averages
    raw = read_continuous(path)
    names, segments = zip(
        *((name, segment) for name, listed in categories.items() for segment in listed)
    )
    starts, zeros, stops = (
        np.array([segment[key] for segment in segments]) * raw.info["sfreq"] / 1e6
        for key in EGI_TIMES
    )
    length, lead = round(min(stops - starts)), min(zeros - starts)
    is_bad = [segment["status"] == "bad" for segment in segments]
    return cut_segments(
        raw, zeros - lead, length, lead, names=list(names), rejected=is_bad
    )


def _read_cnt(path: Path) -> Contents:
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    if is_ant:
        return read_continuous(path, mne.io.read_raw_ant)
    failures = []
    for kind in ("auto", "int16", "int32"):  # the header does not always say which
        try:
            return read_continuous(path, mne.io.read_raw_cnt, data_format=kind)
        except (RuntimeError, ValueError, OSError) as error:
            failures.append(error)
    raise failures[0]


def _read_4d(path: Path) -> Contents:
    shape = path.parent / "hs_file"
    if path.is_dir():
        return read_continuous(path)
    return mne.io.read_raw_bti(
        path, path.parent / "config", shape if shape.exists() else None
    )


def _only_4d_run(folder: Path) -> Path:
    runs = sorted(folder.glob("[ce],*"))
    if len(runs) != 1:
        listed = ", ".join(run.name for run in runs) or "none"
        raise Unusable(
            f"Name one data file of the 4D folder {folder}: it has {listed}."
        )
    return runs[0]


READERS = {
    ".fif": _read_fif,
    ".set": read_eeglab,
    ".erp": read_erplab,
    ".gdf": lambda path: read_continuous(path, preload=True),  # rates may be mixed
    ".ds": _read_ctf,
    ".mff": _read_egi,
    ".raw": lambda path: mne.io.read_raw_egi(path),
    ".cnt": _read_cnt,
    **dict.fromkeys((".edf", ".bdf"), lambda p: declared_segments(read_edf(p), p)),
    ".mat": read_fieldtrip,
    **dict.fromkeys((".vhdr", ".ahdr"), _read_brainvision),
    **dict.fromkeys((".sqd", ".con"), read_kit),
    **dict.fromkeys((".avr", ".mul"), lambda path: [mne.read_evoked_besa(path)]),
}
