"""What a job's result depends on, so that a rerun can tell whether it is current."""

import hashlib
import json
from glob import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne

from ..files.parts import list_parts
from .job import PATHS, Job

ANATOMY = (
    "bem/*",
    "surf/?h.white",
    "surf/?h.sphere",
    "mri/*.mgz",
    "mri/transforms/*",
    "label/*.annot",
)


def fingerprint(job: Job) -> str:
    """Digest a job's options, the contents of its files, and this release."""
    settings = {k: v for k, v in vars(job).items() if k not in (*PATHS, "more_runs")}
    files = {
        name: _digests(path)
        for name in (*PATHS, "montage", "control")
        if name != "subjects_dir" and (path := getattr(job, name))
    }
    runs = [_digests(path) for path in job.more_runs]
    text = json.dumps(
        [version("mne-sparse-inverse"), settings, files, runs, anatomy_stamp(job)],
        sort_keys=True,
        default=str,
    )
    return hashlib.sha256(text.encode()).hexdigest()


def anatomy_stamp(job: Job) -> list[Any]:
    """Stand for a head model's files: a subject's by size and date, to save time."""
    root = job.subjects_dir or mne.get_config("SUBJECTS_DIR")
    return [_digests(path) for path in (job.trans, job.bem) if path] + [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns)
        for pattern in ANATOMY * bool(root and job.anatomy)
        for path in sorted(Path(root).glob(f"{escape(job.subject or '*')}/{pattern}"))
        if path.is_file()
    ]


def _digests(path: Path | str) -> list[str]:
    digests = []
    for part in list_parts(Path(path)):
        with part.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests
