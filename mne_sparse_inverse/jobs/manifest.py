"""A table of jobs, checked as a whole before any of them runs."""

import math
import re
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..files.bids import find_recordings
from ..files.metadata import is_query
from ..methods.registry import METHODS
from ..spreadsheet import Row, read_table
from .cells import TEMPLATE, read_field, read_settings
from .job import NAMES, PAIRS, PATHS, Job
from .settings import settable

FIELDS = tuple(
    field.name for field in fields(Job) if field.name not in ("options", "more_runs")
)
NOTES = ("note", "notes", "comment", "comments", "remarks")  # columns that are ignored
RESERVED = (
    "sources.tsv",
    "jobs.tsv",
    "clusters.tsv",
    "report.html",
    "forwards",
    "group",
)
TOTALS = ("total", "totals", "sum", "grand total", "count")  # a spreadsheet's last row


@dataclass(frozen=True)
class Entry:
    """A row of the manifest."""

    row: int
    name: str  # of its folder
    job: Job
    overwrite: bool


def read_manifest(
    path: Path, task: str | None = None, common: dict[str, Any] | None = None
) -> list[Entry]:
    """Read the jobs, or raise one error that lists every mistake.

    ``path`` may be a BIDS dataset. ``common`` fills the cells that are empty.
    """
    options = {name for method in METHODS for name in settable(method)}
    known = [*FIELDS, "set", "out", "overwrite", *NOTES, *sorted(options)]
    defaults = _as_cells(common or {}, known)
    if path.is_dir():
        top, header = 0, ["recording", "out"]
        found = enumerate(find_recordings(path.absolute(), task), 1)
        rows = [(k, [str(file), file.name.split(".")[0]]) for k, file in found]
    elif task is not None:
        raise ValueError(f"--task picks from a BIDS dataset, and {path} is none.")
    else:
        (top, header), rows = read_table(path, "recording", known)
        if rows and _is_total(rows[-1], header, path.parent):
            rows = rows[:-1]
    mistakes = _header_mistakes(top, header, known)
    if not rows:
        mistakes.append(f"row {top}: no job follows the header. Add a row for each.")
    entries: list[Entry] = []
    taken: set[str] = set(RESERVED)
    for row in rows:
        values, faults = _read_row(row, header, known, path.absolute().parent, defaults)
        name = values.pop("out", None)
        if name and name.casefold() in taken:
            faults["out"] = f"{name!r} is taken. Give each job its own folder."
        overwrite = values.pop("overwrite", False)
        try:
            job = None if faults else Job(**values)
        except ValueError as error:  # cells that do not go together
            job, faults[str(error).split()[0].strip("-")] = None, str(error)
        mistakes += [
            f"row {row[0]}, column {c!r}: {text}" for c, text in faults.items()
        ]
        if job:
            name = name or _folder_name(job, path.absolute().parent, taken)
            taken.add(name.casefold())
            entries.append(Entry(row[0], name, job, overwrite))
        elif path.is_dir():  # every row has the same faults
            raise ValueError(" ".join(f"--{c}: {text}" for c, text in faults.items()))
    if mistakes:
        raise ValueError(f"Nothing was run. Correct {path}:\n" + "\n".join(mistakes))
    return entries


def _as_cells(common: dict[str, Any], known: list[str]) -> dict[str, str]:
    """Write values as a manifest would, with paths that no longer depend on it."""
    cells = {}
    for name, value in common.items():
        if name not in known or name in ("recording", "out"):
            raise TypeError(f"A manifest has no column {name!r} for all of its jobs.")
        is_file = name in ("montage", "control") and Path(value).exists()
        if is_file or (name in PATHS and str(value) != TEMPLATE):
            value = Path(value).expanduser().absolute()
        if isinstance(value, list | tuple) and name in (*NAMES, *PAIRS, "set"):
            value = ("|" if name in NAMES else " ").join(map(str, value))
        cells[name] = str(value)
    return cells


def _is_total(row: Row, header: list[str], folder: Path) -> bool:
    """Tell whether a row begins with a word such as "Total", and names no file."""
    first = next((cell for cell in row[1] if cell), "")
    recording = dict(zip(header, row[1])).get("recording", "")
    return first.casefold().rstrip(":") in TOTALS and not (
        recording and _exists(folder / recording)
    )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # too long for a file's name
        return False


def _header_mistakes(top: int, header: list[str], known: list[str]) -> list[str]:
    mistakes = []
    for k, name in enumerate(header):
        if name and name not in known:
            close = get_close_matches(name, known, 1)
            cure = f"Did you mean {close[0]!r}?" if close else "Name it notes."
            mistakes.append(
                f"row {top}, column {name!r}: localize has no such option. {cure}"
            )
        elif name and name in header[:k]:
            mistakes.append(f"row {top}, column {name!r}: it appears twice. Keep one.")
    return mistakes


def _read_row(
    row: Row,
    header: list[str],
    known: list[str],
    folder: Path,
    defaults: dict[str, str],
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return a row's values, and what is wrong in each column."""
    names = header + [""] * len(row[1])
    cells = {name: cell for name, cell in zip(names, row[1]) if cell and name in known}
    cells = defaults | cells
    faults = {
        str(k + 1): f"{cell!r} has no header. Name it, or quote a decimal comma."
        for k, cell in enumerate(row[1])
        if cell and not names[k]
    }
    if "recording" not in cells:
        faults["recording"] = "it is empty. Name a file."
    values: dict[str, Any] = {"options": {}}
    # The method comes first, since it decides which options there are.
    for name in sorted(cells, key=lambda name: name != "method"):
        try:
            if (
                name == "recording"
                and "|" in cells[name]
                and not _exists(folder / cells[name])
            ):
                parts = [
                    part.strip() for part in cells[name].split("|") if part.strip()
                ]
                values[name], *more = (read_field(name, part, folder) for part in parts)
                values["more_runs"] = tuple(more)
            elif name in (*FIELDS, "out", "overwrite"):
                values[name] = read_field(name, cells[name], folder)
            elif name not in NOTES and "method" not in faults:
                values["options"] |= read_settings(name, cells[name], values)
        except ValueError as error:
            faults[name] = str(error)
    if values.get("tmin", -math.inf) > values.get("tmax", math.inf):
        faults["tmax"] = "it lies before tmin. Swap them."
    if {"condition", "event"} <= set(values) and not is_query(values["condition"]):
        faults["event"] = "it chooses trials, as condition does. Keep one."
    return values, faults


def _folder_name(job: Job, folder: Path, taken: set[str]) -> str:
    """Name a job by what it is, so that adding rows renames no other."""
    path = job.recording
    parts = (
        path.relative_to(folder).parts
        if path.is_relative_to(folder)
        else path.parts[-2:]
    )
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", "_".join(parts), count=1)
    words = [
        stem,
        job.label.lower(),
        "each" * job.each
        + "ica" * bool(job.ica)
        + ("" if job.method == "auto" else job.method),
    ]
    base = re.sub(r"[^\w-]+", "_", "_".join(words)).strip("_-")[-100:] or "job"
    name, count = base, 1
    while name.casefold() in taken:
        count += 1
        name = f"{base}_{count}"
    return name
