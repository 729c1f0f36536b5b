"""The people of a study, from their files, a manifest, or a BIDS dataset."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.bids import find_recordings
from .cells import TEMPLATE
from .job import PATHS, Job
from .manifest import read_manifest

TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
RECORDINGS = (".ds", ".mff")  # folders that are one recording
ENDING = re.compile(r"([-_](ave|epo|raw))?(\.\w+)?(\.gz)?$")
OTHER_ANALYSES = (
    "minus",
    "effect",
    "covariates",
    "each",
    "ica",
    "band",
    "control",
    "spikes",
)


def find_people(
    inputs: list[Path],
    task: str | None,
    common: dict[str, Any],
    options: dict[str, Any],
) -> dict[str, list[Job]]:
    """Return each person's jobs. ``common`` and ``options`` fill what these lack."""
    first, people = inputs[0], dict[str, list[Job]]()
    if is_dataset(inputs):
        jobs = [Job(path, **common) for path in find_recordings(first.absolute(), task)]
    elif task is not None:
        raise ValueError(f"--task picks from a BIDS dataset, and {first} is none.")
    elif len(inputs) == 1 and first.suffix.lower() in TABLES:
        jobs = [entry.job for entry in read_manifest(first, None, common)]
    else:
        jobs = [Job(path, **common) for path in inputs]
    seen = set()
    for job in jobs:
        _check_job(job)
        for path in job.runs:
            if (key := (path.resolve(), job.label)) in seen:
                raise ValueError(f"{path} is given twice. Keep one.")
            seen.add(key)
        people.setdefault(_name(job), []).append(
            replace(_anchored(job), options=options | job.options)
        )
    for name, own in people.items():
        _check_one_person(name, own)
    return people


def is_dataset(inputs: list[Path]) -> bool:
    """Tell whether the inputs are the root of a BIDS dataset."""
    first = inputs[0]
    return len(inputs) == 1 and first.is_dir() and first.suffix not in RECORDINGS


def _anchored(job: Job) -> Job:
    """Make a job's paths absolute, since a worker may be in another folder."""
    paths: dict[str, Any] = {
        name: Path(path).absolute()
        for name in PATHS
        if (path := getattr(job, name)) and str(path) != TEMPLATE
    }
    if job.montage and Path(job.montage).is_file():
        paths["montage"] = str(Path(job.montage).absolute())
    return replace(job, **paths)


def _name(job: Job) -> str:
    """Name a person by BIDS's label, or else by their file."""
    if labels := _entities(job.recording, "sub"):
        return labels[-1]
    return ENDING.sub("", job.recording.name, count=1)


def _entities(path: Path, key: str) -> list[str]:
    return re.findall(rf"(?<![A-Za-z]){key}-[A-Za-z0-9]+", str(path))


def _check_job(job: Job) -> None:
    others = [name for name in OTHER_ANALYSES if getattr(job, name)]
    if others or job.method not in ("auto", "dipole_search"):
        raise ValueError(
            f"A study takes each person's conditions, by the automatic method, but "
            f"{job.recording} has the column {(others or ['method'])[0]!r}. Empty it."
        )
    if not (job.subject or job.fwd):
        raise ValueError(
            f"A study needs an anatomy for each person, and {job.recording} has none. "
            "Give --subject fsaverage for the template."
        )


def _check_one_person(name: str, jobs: list[Job]) -> None:
    """Refuse to pool files that are more than runs or conditions of one person."""
    paths = list(dict.fromkeys(job.recording for job in jobs))
    for key, cure in (("task", "Give --task"), ("ses", "List the files of one")):
        found = sorted({e for path in paths for e in _entities(path, key)[-1:]})
        if len(found) > 1:
            raise ValueError(
                f"{name} has recordings of {' and '.join(found)}, which would be "
                f"pooled. {cure}, or pool them in a manifest's row with |."
            )
    if len(paths) > 1 and not _entities(paths[0], "sub"):
        raise ValueError(
            f"{paths[0]} and {paths[1]} would both be the person {name!r}. Put "
            "sub-<name> into each one's path."
        )
    if len({(job.subject, job.fwd, job.trans) for job in jobs}) > 1:
        raise ValueError(f"{name} has rows with different heads. Give all of them one.")
