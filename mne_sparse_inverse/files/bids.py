"""Recordings inside a BIDS dataset, and their sidecars."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from .opening import Unusable

if TYPE_CHECKING:
    import pandas as pd
    from mne_bids import BIDSPath

DATATYPES = ("eeg", "meg", "ieeg")
EXTENSIONS = (
    ".vhdr",
    ".edf",
    ".bdf",
    ".set",
    ".fif",
    ".ds",
    ".con",
    ".sqd",
    ".pdf",
    "",
)
COLUMNS = {"events.tsv": ("onset", "duration"), "channels.tsv": ("name", "type")}
NO_RECORDINGS = ("sub-emptyroom", "acq-crosstalk", "acq-calibration")


def find_root(path: Path) -> Path | None:
    """Return the dataset that a recording is part of, if any."""
    path = path.absolute()
    is_named = path.name.startswith("sub-") and path.parent.name in DATATYPES
    if not is_named or not path.name.split(".")[0].endswith(f"_{path.parent.name}"):
        return None
    roots = (
        folder.parent for folder in path.parents[:3] if folder.name.startswith("sub-")
    )
    return next(roots, None)


def find_bids_path(path: Path) -> "BIDSPath | None":
    """Return a recording's place in its dataset, if it has one."""
    root = find_root(path)
    if root is None:
        return None
    from mne_bids import get_bids_path_from_fname

    found = get_bids_path_from_fname(path.absolute(), check=False)
    return found.update(root=root, datatype=path.absolute().parent.name, check=False)


def sidecars(path: Path) -> list[Path]:
    """List the tables and descriptions that apply to a recording."""
    root, path = find_root(path), path.absolute()
    if root is None:
        return []
    entities = set(path.name.split("_")[:-1])
    return [
        file
        for folder in path.parents
        if folder.is_relative_to(root)
        for file in sorted(folder.iterdir())
        if file.suffix in (".tsv", ".json")
        and not file.name.startswith(("participants", "dataset_description"))
        and all(
            e in entities or e.startswith("space-") for e in file.name.split("_")[:-1]
        )
    ]


def check_sidecars(path: Path) -> None:
    """Name a sidecar that mne-bids would fail on, or misread."""
    for file in sidecars(path):
        text = file.read_bytes().decode("utf-8-sig", "replace")
        if file.suffix == ".json":
            try:
                json.loads(text)
            except ValueError as error:
                raise Unusable(
                    f"{file} is no valid JSON ({error}). Correct it."
                ) from None
        header = text.partition("\n")[0].rstrip("\r")
        needed = COLUMNS.get(file.name.split("_")[-1], ())
        if text.strip() and not set(needed) <= set(header.split("\t")):
            raise Unusable(
                f"{file} needs the columns {' and '.join(needed)}, in lower case, "
                f"unquoted and separated by tabs. Its header is {header[:60]!r}. "
                "Correct it."
            )


def event_table(path: Path) -> "pd.DataFrame | None":
    """Return the events.tsv of a recording in a dataset, if it has one."""
    import pandas as pd

    files = [file for file in sidecars(path) if file.name.endswith("events.tsv")]
    if not files or not files[0].read_bytes().strip():
        return None
    return pd.read_csv(
        files[0], sep="\t", encoding="utf-8-sig", encoding_errors="replace"
    )


def find_recordings(root: Path, task: str | None) -> list[Path]:
    """List a dataset's MEG and EEG recordings, of one task or all."""
    found = [
        path
        for pattern in ("sub-*/{0}/sub-*_{0}*", "sub-*/ses-*/{0}/sub-*_{0}*")
        for datatype in DATATYPES[:2]
        for path in root.glob(pattern.format(datatype))
        if path.suffix in EXTENSIONS
        and find_root(path)
        and not any(word in path.name for word in NO_RECORDINGS)
        and int(_entity(path, "split") or 1) == 1
    ]
    if not found:
        raise ValueError(
            f"{root} is a folder with no BIDS recording of MEG or EEG. Give a "
            "manifest, or the root of a BIDS dataset."
        )
    tasks = sorted({_entity(path, "task") for path in found})
    if task is not None and task not in tasks:
        raise ValueError(
            f"{root} has no task {task!r}. Give --task one of {', '.join(tasks)}."
        )
    return sorted(path for path in found if task in (None, _entity(path, "task")))


def _entity(path: Path, key: str) -> str:
    pairs = (part.partition("-") for part in path.name.split("_"))
    return next((value for name, _, value in pairs if name == key), "")
