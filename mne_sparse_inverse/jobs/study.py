"""A study, from its people's files to its folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from ..analyses.group import group_options
from ..analyses.people import Loader
from ..analyses.study import Plan, Study, read_participants, solve_study
from ..files.outputs import STUDY_OUTPUTS, check_folder, publish, staging, write_study
from .loading import load_conditions
from .people import find_people, is_dataset
from .pools import open_pool, with_bar
from .worker import FORWARDS

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Plan", "run_study"]


def run_study(
    inputs: list[Path],
    out: Path,
    plan: Plan,
    *,
    participants: Path | None,
    task: str | None,
    common: dict[str, Any],
    options: dict[str, Any],
    n_jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    command: str,
) -> tuple[Study, "pd.DataFrame", dict[str, str]]:
    """Return the study, its effects, and why any people were left out.

    ``common`` holds fields of every job, and ``options`` those of the search.
    """
    options, out = dict(options), out.expanduser().absolute()
    places = options.pop("known", None), options.pop("known_mni", None)
    people = find_people(inputs, task, common, group_options("study", options, *places))
    if participants is None and is_dataset(inputs):
        participants = next(inputs[0].glob("participants.tsv"), None)
    table = read_participants(participants, list(people))
    plan.check(table, None)
    check_folder(out, overwrite, STUDY_OUTPUTS)
    needed, left_out = (
        [name for pair in plan.contrasts for name in pair],
        dict[str, str](),
    )
    with open_pool(n_jobs, scheduler) as pool, staging(out) as stage:
        loaders: dict[str, Loader] = {
            name: partial(load_conditions, jobs, needed, stage.parent / FORWARDS)
            for name, jobs in people.items()
        }
        mapper = partial(with_bar, pool.map)
        record = solve_study(loaders, table, plan, mapper, left_out, stage.parent)
        job = next(iter(people.values()))[0]
        facts = {
            "Command": command,
            "montage": job.montage,
            "filter": job.filter and "{:g} to {:g} Hz".format(*job.filter),
        }
        about = record.sources.about | {k: str(v) for k, v in facts.items() if v}
        study = Study(replace(record, sources=replace(record.sources, about=about)))
        effects = write_study(study, stage)
        publish(stage, out)
    for sentence in dict.fromkeys(s for test in study._planned for s in test.caveats):
        mne.utils.warn(sentence)
    return study, effects, left_out
