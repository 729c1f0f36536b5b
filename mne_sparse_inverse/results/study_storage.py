"""One HDF5 file a study, with a format version of its own."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..inputs.participants import Participants
from .plans import Plan
from .storage import (
    FORMAT_VERSION,
    STUDY_TITLE,
    read_file,
    record_contents,
    restored_record,
    write_file,
)
from .study_record import StudyRecord

STUDY_VERSION = 1
ARRAYS = ("times", "courses", "components", "is_active", "maps")


def write_study_record(study: StudyRecord, path: Path, overwrite: bool) -> None:
    """Save a study. Its text is JSON, since HDF5 would take a name for a path."""
    text = {
        "conditions": study.conditions,
        "columns": [_column(*pair) for pair in study.participants.table.items()],
        "levels": study.participants.levels,
        "plan": asdict(study.plan),
    }

    def contents(scratch: Path) -> dict[str, Any]:
        return {name: getattr(study, name) for name in ARRAYS} | {
            "sources": record_contents(study.sources, scratch),
            "text": json.dumps(text),
            "format_version": STUDY_VERSION,
        }

    write_file(contents, path, STUDY_TITLE, overwrite)


def read_study_record(path: Path) -> StudyRecord:
    """Read a study of this format version or an earlier one."""
    return read_file(path, STUDY_TITLE, STUDY_VERSION, _restored)


def _column(name: Any, column: Any) -> dict[str, Any]:
    stored = {"name": name, "dtype": str(column.dtype)}
    if column.dtype == "category":
        stored["categories"] = column.cat.categories.tolist()
        stored["ordered"] = bool(column.cat.ordered)
    return stored | {
        "values": column.astype(object).where(column.notna(), None).tolist()
    }


def _restored(contents: dict[str, Any], _: int) -> StudyRecord:
    import pandas as pd

    text, sources, columns = json.loads(contents["text"]), contents["sources"], {}
    if (version := sources.pop("format_version")) > FORMAT_VERSION:
        raise ValueError("its sources have a later format: upgrade mne-sparse-inverse")
    for column in text["columns"]:
        dtype = column["dtype"]
        if dtype == "category":
            dtype = pd.CategoricalDtype(column["categories"], column["ordered"])
        columns[column["name"]] = pd.Series(column["values"], dtype=dtype)
    return StudyRecord(
        sources=restored_record(sources, version),
        participants=Participants(pd.DataFrame(columns), text["levels"]),
        conditions=text["conditions"],
        plan=Plan(**text["plan"]),
        **{name: contents[name] for name in ARRAYS},
    )
