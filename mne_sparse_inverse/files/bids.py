"""Recordings inside a BIDS dataset, and their sidecars."""

import json
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mne

from .opening import Unusable
from .pauses import PAUSE

if TYPE_CHECKING:
    import pandas as pd
    from mne_bids import BIDSPath

DATATYPES = ("eeg", "meg", "ieeg")
EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".fif", ".ds", ".con", ".sqd")
SIDECARS = (
    *("events.tsv", "events.json", "channels.tsv"),
    *("electrodes.tsv", "coordsystem.json", "scans.tsv"),
)
COLUMNS = {"events.tsv": ("onset", "duration"), "channels.tsv": ("name", "type")}
# A file's own marks that still count where events.tsv leaves them out.
KEPT = re.compile(rf"{PAUSE.pattern}|^bad|^time 0", re.IGNORECASE)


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


def sidecars(path: Path) -> dict[str, Path]:
    """Return the tables and descriptions that apply to a recording, by their kind."""
    if (bids_path := find_bids_path(path)) is None:
        return {}
    found = {
        kind: bids_path.find_matching_sidecar(
            Path(kind).stem, Path(kind).suffix, on_error="ignore"
        )
        for kind in (*SIDECARS, f"{bids_path.datatype}.json")
    }
    return {kind: file for kind, file in found.items() if file}


def read_continuous(
    path: Path, reader: Any = mne.io.read_raw, **options: Any
) -> mne.io.BaseRaw:
    """Read a file as one recording, with its sidecars if it is part of a dataset."""
    if (bids_path := find_bids_path(path)) is None:
        return reader(path, **options)
    from mne_bids import read_raw_bids

    check_sidecars(path)
    if description(path).get("RecordingType") == "epoched":
        raw = _read_as_continuous(path, options)
    else:
        raw = read_raw_bids(bids_path, options)
    if type(marks := raw.annotations) is not mne.Annotations:  # HED's take no others
        onsets = marks.onset - raw.first_time
        raw.set_annotations(mne.Annotations(onsets, marks.duration, marks.description))
    if path.suffix in (".vhdr", ".set", ".edf", ".bdf"):
        own, listed = reader(path).annotations, set(raw.annotations.description)
        own = own[[bool(KEPT.search(n)) and n not in listed for n in own.description]]
        raw.annotations.append(own.onset, own.duration, own.description)
    return raw


def description(path: Path) -> dict[str, Any]:
    """Return what a recording's JSON sidecar says of it, if it has one."""
    file = sidecars(path).get(f"{path.absolute().parent.name}.json")
    return json.loads(file.read_text("utf-8-sig")) if file else {}


def _read_as_continuous(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    """Read a copy that is not said to be epoched, since mne-bids loses time zero."""
    from mne_bids import read_raw_bids

    path, root = path.absolute(), find_root(path)
    assert root is not None
    with TemporaryDirectory() as folder:
        for file in {*path.parent.glob(f"{path.stem}.*"), *sidecars(path).values()}:
            copy = Path(folder, file.relative_to(root))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        copy = Path(folder, path.relative_to(root))
        said = description(path) | {"RecordingType": "continuous"}
        copy.with_suffix(".json").write_text(json.dumps(said))
        return read_raw_bids(find_bids_path(copy), options | {"preload": True})


def check_sidecars(path: Path) -> None:
    """Name a sidecar that mne-bids would fail on, or misread."""
    for kind, file in sidecars(path).items():
        text = file.read_bytes().decode("utf-8-sig", "replace")
        if file.suffix == ".json":
            try:
                json.loads(text)
            except ValueError as error:
                raise Unusable(
                    f"{file} is no valid JSON ({error}). Correct it."
                ) from None
        header = text.partition("\n")[0].rstrip("\r")
        needed = COLUMNS.get(kind, ())
        if text.strip() and not set(needed) <= set(header.split("\t")):
            raise Unusable(
                f"{file} needs the columns {' and '.join(needed)}, in lower case, "
                f"unquoted and separated by tabs. Its header is {header[:60]!r}. "
                "Correct it."
            )


def event_table(path: Path) -> "pd.DataFrame | None":
    """Return the events.tsv of a recording in a dataset as text, if it has one."""
    import pandas as pd

    file = sidecars(path).get("events.tsv")
    if not file or not file.read_bytes().strip():
        return None
    return pd.read_csv(
        file,
        sep="\t",
        dtype=object,
        na_values=["n/a", ""],
        keep_default_na=False,
        encoding="utf-8-sig",
        encoding_errors="replace",
    )


def find_recordings(root: Path, task: str | None) -> list[Path]:
    """List a dataset's MEG and EEG recordings, of one task or all."""
    from mne_bids import find_matching_paths, get_entities_from_fname

    kinds = list(DATATYPES[:2])
    matches = find_matching_paths(
        root, suffixes=kinds, extensions=EXTENSIONS, datatypes=kinds, ignore_nosub=True
    )
    # A 4D recording is a folder, which mne-bids does not list.
    folders = (config.parent for config in root.glob("sub-*/**/meg/sub-*_meg*/config"))
    found = {
        path: get_entities_from_fname(path.name, on_error="ignore")
        for path in (*(match.fpath for match in matches), *folders)
        if find_root(path)
    }
    named = root.glob("sub-*/**/[em]eg/sub-*_[em]eg.*")
    if lost := sorted(
        p.name for p in named if p.suffix in EXTENSIONS and p not in found
    ):
        mne.utils.warn(
            f"Leaving out {', '.join(lost[:5])}, which mne-bids does not find. Check "
            "that each is there, and named as BIDS requires."
        )
    found = {
        path: entities
        for path, entities in found.items()
        if entities["subject"] != "emptyroom"
        and entities["acquisition"] not in ("crosstalk", "calibration")
        and int(entities["split"] or 1) == 1
    }
    if not found:
        raise ValueError(
            f"{root} is a folder with no BIDS recording of MEG or EEG. Give a "
            "manifest, or the root of a BIDS dataset."
        )
    tasks = sorted({entities["task"] or "" for entities in found.values()})
    if task is not None and task not in tasks:
        raise ValueError(
            f"{root} has no task {task!r}. Give --task one of {', '.join(tasks)}."
        )
    return sorted(path for path in found if task in (None, found[path]["task"]))
