"""Which of MNE's readers opens a file."""

import re
from os.path import commonprefix
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .bids import check_sidecars, find_bids_path
from .fieldtrip import read_fieldtrip
from .opening import Unusable
from .segments import Contents, brainvision_segments, ctf_segments, cut_segments

# A file of samples or markers, and the header that MNE opens in its place.
HEADERS = {
    ".eeg": [".vhdr"],
    ".dat": [".vhdr", ".lay"],
    ".vmrk": [".vhdr"],
    ".fdt": [".set"],
}
EGI_TIMES = ("beginTime", "evtBegin", "endTime")
KIT_FILES = {
    "mrk": r"\.mrk$|(mrk|marker).*\.sqd$",
    "elp": r"\.elp$|(elp|points).*\.txt$",
    "hsp": r"\.hsp$|(hsp|surface).*\.txt$",
}
SHIELDED = (
    "{} was recorded with active shielding (MaxShield), which distorts the fields "
    "until it is filtered out. Run mne.preprocessing.maxwell_filter or MaxFilter first."
)


def read_any(path: Path) -> Contents:
    """Read continuous data, epochs, or a list of averages."""
    path = main_file(path)
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in READERS:
        return READERS[suffix](path)
    if (path.parent / "config").is_file() and "," in path.name:
        return _read_4d(path)
    if path.is_dir() and (path / "config").is_file():
        return _read_4d(path) if find_bids_path(path) else _read_4d(_only_4d_run(path))
    return _read_raw(path)


def main_file(path: Path) -> Path:
    """Return the file or folder that stands for a recording of several files."""
    if path.parent.suffix.lower() in (".ds", ".mff"):
        return path.parent
    suffixes = HEADERS.get(path.suffix.lower(), [])
    headers = (path.with_suffix(case(s)) for s in suffixes for case in (str, str.upper))
    return next((header for header in headers if header.exists()), path)


def _read_raw(path: Path, reader: Any = mne.io.read_raw, **options: Any) -> Any:
    if bids_path := find_bids_path(path):
        from mne_bids import read_raw_bids

        check_sidecars(path)
        return read_raw_bids(bids_path, options)
    return reader(path, **options)


def _read_fif(path: Path) -> Contents:
    try:
        is_shielded = mne.io.read_info(path).get("maxshield")
    except Exception:  # the file holds something else, which is named below
        is_shielded = False
    if is_shielded:
        raise Unusable(SHIELDED.format(path))
    failures = []
    for reader in (_read_averages, mne.read_epochs, _read_raw):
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


def _read_eeglab(path: Path) -> Contents:
    from pymatreader import read_mat

    header = read_mat(path, ["EEG", "trials", "xmin"])
    header = header.get("EEG", header)
    if header["trials"] > 1:
        if bids_path := find_bids_path(path):
            from mne_bids import read_epochs_bids

            return read_epochs_bids(bids_path)
        return mne.read_epochs_eeglab(path, *_events_at_zero(path))
    raw = _read_raw(path)
    if header["xmin"] >= 0:
        return raw
    return cut_segments(raw, [0], len(raw.times), -header["xmin"] * raw.info["sfreq"])


def _events_at_zero(path: Path) -> tuple[Any, Any]:
    """Name each epoch by its events at time 0, where MNE would add later ones."""
    from pymatreader import read_mat

    header = read_mat(path, ["EEG", "trials", "xmin", "srate", "pnts", "event"])
    header = header.get("EEG", header)
    marks, count = header.get("event"), int(header["trials"])
    if not isinstance(marks, dict) or not {"type", "latency"} <= set(marks):
        return None, None
    lead = -header["xmin"] * header["srate"]
    # Latencies count from 1, through all the epochs.
    places = (np.array(marks["latency"], float, ndmin=1) - 1 - lead) / header["pnts"]
    is_at_zero = np.abs(places - places.round()) * header["pnts"] < 1.5
    types = [
        t if isinstance(t, str) else f"{t:g}"
        for t in np.array(marks["type"], object, ndmin=1)
    ]
    found: list[list[str]] = [[] for _ in range(count)]
    for k in np.flatnonzero(is_at_zero):
        found[int(np.clip(round(places[k]), 0, count - 1))].append(types[k])
    if not all(found):
        return None, None
    names, codes = np.unique(
        ["/".join(dict.fromkeys(labels)) for labels in found], return_inverse=True
    )
    samples = np.round(np.arange(count) * header["pnts"] + max(lead, 0)).astype(int)
    return np.c_[samples, 0 * codes, codes + 1], {
        str(n): k for k, n in enumerate(names, 1)
    }


def _read_edf(path: Path) -> Contents:
    with path.open("rb") as file:
        count = file.read(256)[252:].strip()
        labels = file.read(16 * int(count)) if count.isdigit() else b"unknown"
    if not re.sub(rb"[EB]DF Annotations", b"", labels).strip():
        raise Unusable(
            f"{path} holds annotations alone. It has no channels. Give the recording."
        )
    return _read_raw(path)


def _read_brainvision(path: Path) -> Contents:
    return brainvision_segments(_read_raw(path), path)


def _read_ctf(path: Path) -> Contents:
    return ctf_segments(lambda **options: _read_raw(path, **options), path)


def _read_egi(path: Path) -> Contents:
    import mffpy

    file = mffpy.Reader(str(path))
    if file.mff_flavor == "continuous":
        return _read_raw(path)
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
    raw = _read_raw(path)
    names, segments = zip(
        *((name, segment) for name, listed in categories.items() for segment in listed)
    )
    starts, zeros, stops = (
        np.array([segment[key] for segment in segments]) * raw.info["sfreq"] / 1e6
        for key in EGI_TIMES
    )
    length, lead = round(min(stops - starts)), min(zeros - starts)
    return cut_segments(raw, zeros - lead, length, lead, names=list(names))


def _read_cnt(path: Path) -> Contents:
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    if is_ant:
        return _read_raw(path, mne.io.read_raw_ant)
    failures = []
    for kind in ("auto", "int16", "int32"):  # the header does not always say which
        try:
            return _read_raw(path, mne.io.read_raw_cnt, data_format=kind)
        except (RuntimeError, ValueError, OSError) as error:
            failures.append(error)
    raise failures[0]


def _read_kit(path: Path) -> Contents:
    from mne.io.kit.kit import get_kit_info

    count = get_kit_info(path, False)[1].get("n_epochs")
    markers = {} if find_bids_path(path) else kit_markers(path)
    if not count:
        return _read_raw(path, **markers)
    events = np.c_[np.arange(count), np.zeros(count, int), np.ones(count, int)]
    return mne.read_epochs_kit(path, events, **markers)


def kit_markers(path: Path) -> dict[str, Any]:
    """Find the marker, point and head shape files beside a KIT file, or none.

    Of several, those whose names begin most like the recording's are taken.
    """
    found: dict[str, Any] = {}
    for key, pattern in KIT_FILES.items():
        files = [
            f
            for f in sorted(path.parent.iterdir())
            if f != path and re.search(pattern, f.name.lower())
        ]
        shared = [len(commonprefix([path.name, file.name])) for file in files]
        best = [file for file, length in zip(files, shared) if length == max(shared)]
        if not 0 < len(best) <= (2 if key == "mrk" else 1):  # markers before and after
            return {}
        found[key] = best if len(best) > 1 else best[0]
    return found


def _read_4d(path: Path) -> Contents:
    shape = path.parent / "hs_file"
    if path.is_dir():
        return _read_raw(path)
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
    ".set": _read_eeglab,
    ".ds": _read_ctf,
    ".mff": _read_egi,
    ".raw": lambda path: mne.io.read_raw_egi(path),
    ".cnt": _read_cnt,
    **dict.fromkeys((".edf", ".bdf"), _read_edf),
    ".mat": read_fieldtrip,
    **dict.fromkeys((".vhdr", ".ahdr"), _read_brainvision),
    **dict.fromkeys((".sqd", ".con"), _read_kit),
    **dict.fromkeys((".avr", ".mul"), lambda path: [mne.read_evoked_besa(path)]),
}
