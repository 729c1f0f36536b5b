"""One HDF5 file a result, with a format version and no pickles."""

import os
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import mne
import numpy as np

from ..inputs.samples import Whole
from ..inputs.source_space import SourceSpace
from .estimates import Image
from .record import Record

Stored = TypeVar("Stored")

TITLE = "mne_sparse_inverse"
STUDY_TITLE = "mne_sparse_inverse_study"
KINDS = {  # the class behind each title, and its reader
    TITLE: ("Localization", "read_localization"),
    STUDY_TITLE: ("Study", "read_study"),
}
FORMAT_VERSION = 6
EMPTY_IN_VERSION_1 = (
    "No source stood above the noise, and the file does not say how weak a source "
    "would have been found: localize the recording again."
)


def write_record(record: Record, path: Path, overwrite: bool) -> None:
    """Save a localization."""
    write_file(partial(record_contents, record), path, TITLE, overwrite)


def read_record(path: Path) -> Record:
    """Read a localization of this format version or an earlier one."""
    return read_file(path, TITLE, FORMAT_VERSION, restored_record)


def record_contents(record: Record, scratch: Path) -> dict[str, Any]:
    """Return what a file holds of a record."""
    return _contents(record, scratch) | {"format_version": FORMAT_VERSION}


def restored_record(contents: dict[str, Any], version: int) -> Record:
    """Return the record that a file of some version holds."""
    return _restore(_migrated(contents, version))


def write_file(
    contents: Callable[[Path], dict[str, Any]], path: Path, title: str, overwrite: bool
) -> None:
    """Write beside the target, then move into place. ``contents`` gets that folder."""
    import h5io

    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name ending in .h5.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    with TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
        unfinished = Path(folder, "result.h5")
        h5io.write_hdf5(unfinished, contents(Path(folder)), title=title)
        with unfinished.open("r+b") as file:
            os.fsync(file.fileno())
        unfinished.replace(path)


def read_file(
    path: Path,
    title: str,
    newest: int,
    restore: Callable[[dict[str, Any], int], Stored],
) -> Stored:
    """Read a file with one of the titles, up to the ``newest`` version."""
    import h5io
    import h5py

    writer = f"{KINDS[title][0]}.save"
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist. {writer} writes it.")
    try:
        with h5py.File(path) as file:
            others = [KINDS[name] for name in KINDS if name in file and name != title]
        if not others:
            contents = h5io.read_hdf5(path, title=title)
            version = contents.pop("format_version")
            if version <= newest:
                return restore(contents, version)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged, or was not written by {writer} ({error})."
        ) from error
    if others:
        raise ValueError("{} holds a {}. Open it with {}.".format(path, *others[0]))
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to "
        f"{newest}. Upgrade mne-sparse-inverse."
    )


def _contents(record: Record, scratch: Path) -> dict[str, Any]:
    """Reduce a record to the types that HDF5 holds."""
    date, info = record.data.info["meas_date"], scratch / "info.fif"
    info.unlink(missing_ok=True)
    mne.io.write_info(info, _plain_info(record.data.info))
    return {
        **vars(record),
        "space": dict(vars(record.space)),
        "image": dict(vars(record.image)),
        "scores": record.scores and dict(vars(record.scores)),
        "whole": record.whole and dict(vars(record.whole)),
        "data": {
            "values": record.data.data,
            "info": np.fromfile(info, np.uint8),
            "nave": float(record.data.nave),
            "comment": record.data.comment,
            "ch_names": record.data.ch_names,
            "meas_date": date and date.isoformat(),
        },
        "members": record.members and [_contents(m, scratch) for m in record.members],
    }


def _plain_info(info: mne.Info) -> mne.Info:
    """Take out what FIF cannot hold: names beyond ASCII, and most dates."""
    info = info.copy().set_meas_date(None)
    names = enumerate(info.ch_names)
    _rename(info, [name if name.isascii() else f"channel #{k}" for k, name in names])
    return info


def _rename(info: mne.Info, names: list[str]) -> None:
    mapping = {old: new for old, new in zip(info.ch_names, names) if old != new}
    if mapping:
        info.rename_channels(mapping, verbose="error")


def _migrated(contents: dict[str, Any], version: int) -> dict[str, Any]:
    """Fill in what an earlier version did not store."""
    if version >= 2:
        return contents
    n_sources = len(contents["positions"])
    return contents | {
        "p_values": np.full(n_sources, np.nan),
        "spans": np.full((n_sources, 2), np.nan),
        "turning": {},
        "notes": {} if n_sources else {"empty": EMPTY_IN_VERSION_1},
    }


def _restore(contents: dict[str, Any]) -> Record:
    image, data = Image(**contents["image"]), contents["data"]
    with TemporaryDirectory() as folder:
        data["info"].tofile(Path(folder, "info.fif"))
        info = mne.io.read_info(Path(folder, "info.fif"), verbose="error")
    _rename(info, data.get("ch_names", info.ch_names))
    if data.get("meas_date"):
        info.set_meas_date(datetime.fromisoformat(data["meas_date"]))
    nave = int(data["nave"]) if data["nave"] % 1 == 0 else data["nave"]
    evoked = mne.EvokedArray(data["values"], info, 0, nave=nave, verbose="error")
    evoked.comment = data["comment"]
    restored = {
        "space": SourceSpace(**contents["space"]),
        "image": image,
        "scores": contents["scores"] and Image(**contents["scores"]),
        "whole": contents.get("whole") and Whole(**contents["whole"]),
        "members": contents.get("members") and list(map(_restore, contents["members"])),
        "data": evoked.shift_time(image.tmin, relative=False),
    }
    return Record(**(contents | restored))
