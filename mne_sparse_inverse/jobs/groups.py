"""The group of each condition of a batch, after its jobs have ended."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..analyses.group import solve_group
from ..analyses.people import Loader, Mapper
from ..files.outputs import OUTPUTS, set_aside
from ..methods.localizing import Localization
from ..spreadsheet import usual_spellings
from .loading import load_inputs
from .manifest import Entry
from .messages import MISTAKES, collect_warnings, one_line
from .worker import FORWARDS, Outcome
from .writing import write_outputs

GROUP = "group"


@dataclass(frozen=True, eq=False)
class Group:
    """How a condition's group ended."""

    condition: str
    folder: str  # within the batch's
    result: Localization | None
    message: str  # the cause, if it failed


def check_group(entries: list[Entry]) -> None:
    """Refuse, before any work, jobs that cannot make a group."""
    for entry in entries:
        job = entry.job
        if (
            job.each
            or job.ica
            or job.band
            or job.spikes
            or job.method not in ("auto", "dipole_search")
        ):
            raise ValueError(
                f"--group takes averages or effects, by the automatic method, but row "
                f"{entry.row} has --each, --ica, --band, --spikes or --method. Run it "
                "in another batch."
            )
        if not (job.subject or job.fwd):
            raise ValueError(
                f"--group needs an anatomy for each person, and row {entry.row} has "
                "none. Give --subject fsaverage for the template."
            )


def run_groups(
    ended: list[tuple[Entry, Outcome]], out: Path, mapper: Mapper
) -> list[Group]:
    """Localize and write a group for each condition, and for each of its windows."""
    usual = usual_spellings([(entry.job.person, entry.job.label) for entry, _ in ended])
    labels = [usual[entry.job.label] for entry, _ in ended]
    windows: dict[str, set[tuple]] = {}
    for label, (entry, _) in zip(labels, ended):
        windows.setdefault(label, set()).add((entry.job.tmin, entry.job.tmax))
    members: dict[str, list[tuple[Entry, Outcome]]] = {}
    for label, (entry, outcome) in zip(labels, ended):
        window = f" {entry.job.tmin} to {entry.job.tmax} s" * (len(windows[label]) > 1)
        members.setdefault(f"{label}{window}".strip(), []).append((entry, outcome))
    groups: list[Group] = []
    for condition, jobs in members.items():
        name = re.sub(r"[^\w.+-]+", "_", condition).strip("_.")[:100] or "all"
        while f"{GROUP}/{name}".casefold() in (
            group.folder.casefold() for group in groups
        ):
            name += "_"
        folder = f"{GROUP}/{name}"
        try:
            result = _localize(jobs, out, mapper)
            write_outputs(result, out / folder, subject="fsaverage")
            groups.append(Group(condition, folder, result, ""))
        except MISTAKES as error:
            set_aside(out / folder, list(OUTPUTS))
            groups.append(Group(condition, folder, None, one_line(error)))
    return groups


def _localize(
    jobs: list[tuple[Entry, Outcome]], out: Path, mapper: Mapper
) -> Localization:
    done = [entry for entry, outcome in jobs if outcome.status != "failed"]
    people = [entry.job.person for entry in done]
    if twice := [person for person in people if people.count(person) > 1]:
        raise ValueError(
            f"{twice[0]} has several jobs in this condition, but must count once. Put "
            "the runs of one person into one row, separated by |."
        )
    loaders: dict[str, Loader] = {
        e.name: partial(load_inputs, e.job, out / FORWARDS) for e in done
    }
    left_out = {
        e.name: outcome.message for e, outcome in jobs if outcome.status == "failed"
    }
    with collect_warnings():  # each person's job has given them
        record = solve_group(loaders, mapper, left_out, out)
    return Localization(record)._amended(
        {}, {"Recording": ", ".join(str(e.job.recording) for e in done)}
    )
