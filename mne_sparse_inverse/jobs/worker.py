"""One job of a batch: skipped if it is finished, else done and put in place whole."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
from threadpoolctl import threadpool_limits

from ..files.outputs import (
    OUTDATED,
    OUTPUTS,
    check_folder,
    publish,
    set_aside,
    staging,
)
from .loading import load
from .manifest import Entry
from .messages import collect_warnings, doing, one_line
from .solving import solve
from .stamps import fingerprint
from .writing import write_files

STAMP = "job.json"
FORWARDS = "forwards"  # the batch's folder of the forward models that its jobs built
MAX_STARTS = 2  # a worker may die once for another reason, such as its time limit
DIED = "Its worker died, most likely out of memory. Use a shorter window or fewer jobs."
# Warning filters, MNE's log level and BLAS limits belong to the whole process.
ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """How a job ended."""

    name: str
    status: str  # "done", "skipped" or "failed"
    message: str  # its warnings, or the cause of its failure
    notes: str = ""  # of its result
    mni: list[list[float]] | None = None  # of its sources, in mm, if it has an anatomy


def work(entry: Entry, out: Path, starts: Path | None = None) -> Outcome:
    """Run a job on one thread. No failure of its own stops the batch.

    Its starts are counted in the folder ``starts``, so that it kills only so many
    workers.
    """
    with ONE_AT_A_TIME, threadpool_limits(1), mne.use_log_level("warning"):
        if starts is None:
            return _attempt(entry, out)
        tally, receipt = starts / str(entry.row), starts / f"{entry.row}.done"
        with tally.open("ab") as file:
            if file.tell() >= MAX_STARTS:
                return Outcome(entry.name, "failed", DIED)
            file.write(b"|")
        outcome = _attempt(entry, out)
        # A worker may retire before it hands this over, and the job then runs again.
        tally.unlink(missing_ok=True)
        if outcome.status == "done":
            receipt.touch()
        was_done = outcome.status == "skipped" and receipt.exists()
        return replace(outcome, status="done") if was_done else outcome


def guarded(function: Callable[[Any], Any], task: Any) -> Any:
    """Run a person's part of a group, without the warnings that their job gave."""
    with ONE_AT_A_TIME, threadpool_limits(1), collect_warnings():
        return function(task)


def outdate(folder: Path) -> None:
    """Set aside what an earlier run of a job wrote, now that it has failed."""
    if (folder / STAMP).is_file():
        set_aside(folder, list(_read_stamp(folder).get("files", OUTPUTS)))
        (folder / STAMP).write_text("{}")


def _attempt(entry: Entry, out: Path) -> Outcome:
    try:
        return _work(entry, out / entry.name)
    except Exception as error:
        return Outcome(entry.name, "failed", one_line(error))


def _work(entry: Entry, folder: Path) -> Outcome:
    digest, stamp = fingerprint(entry.job), _read_stamp(folder)
    if (
        not entry.overwrite
        and stamp.get("fingerprint") == digest
        and stamp.get("files") == _sizes(folder, list(stamp["files"]))
    ):
        return Outcome(
            entry.name, "skipped", stamp["warnings"], stamp["notes"], stamp["mni"]
        )
    if not (entry.overwrite or (folder / STAMP).exists()):
        check_folder(folder, overwrite=False)  # another run's results are not ours
    with staging(folder.parent) as stage:
        with collect_warnings() as messages:
            results = solve(entry.job, load(entry.job, folder.parent / FORWARDS))
            with doing("writing the outputs", entry.job.recording):
                written = write_files(results, stage, **entry.job.anatomy)
        sizes = _sizes(stage, [path.name for path in stage.iterdir()])
        stamp = {"fingerprint": digest, "files": sizes, "warnings": " ".join(messages)}
        stamp["notes"] = " ".join(f"({k}) {text}" for k, text in written.notes.items())
        stamp["mni"] = None if written.mni is None else written.mni.tolist()
        _put_in_place(stage, folder, json.dumps(stamp, indent=1, sort_keys=True))
    for name in OUTPUTS:
        (folder / OUTDATED / name).unlink(missing_ok=True)
    with suppress(OSError):
        (folder / OUTDATED).rmdir()
    return Outcome(entry.name, "done", stamp["warnings"], stamp["notes"], stamp["mni"])


def _put_in_place(stage: Path, folder: Path, stamp: str) -> None:
    """Rename a new folder whole. Refill an old one, which may hold other files."""
    (stage / STAMP).write_text(stamp)
    try:
        stage.rename(folder)
    except OSError:
        finished = (stage / STAMP).rename(stage.parent / STAMP)
        (folder / STAMP).write_text("{}")  # unfinished, until every file is new
        publish(stage, folder)
        finished.replace(folder / STAMP)


def _read_stamp(folder: Path) -> dict:
    try:
        return dict(json.loads((folder / STAMP).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _sizes(folder: Path, names: list[str]) -> dict[str, int]:
    return {n: (folder / n).stat().st_size for n in names if (folder / n).is_file()}
