"""Find one set of sources for a whole study, and compare conditions and groups."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..jobs.settings import parse_value, split_setting
from ..jobs.study import Plan, run_study
from .options import COLUMNS, add_job, add_workers, given_fields
from .text import format_effects, format_result


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="one file a person; or a manifest; or a BIDS dataset's root",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier outputs")
    add_workers(parser)
    add = parser.add_argument_group("what to compare").add_argument
    add("--participants", type=Path, metavar="FILE", help="a table of the people")
    add(
        "--contrast",
        action="append",
        nargs=2,
        metavar=("A", "B"),
        help="the first condition minus the second; may be repeated",
    )
    add(
        "--between",
        action="append",
        metavar="COLUMN",
        help="groups or a number in that table; may be repeated",
    )
    add("--covariates", **COLUMNS, dest="adjusted", help="its columns to regress out")
    add_job(parser, is_study=True)


def run(arguments: Namespace) -> int:
    """Run the study, write its outputs, and print its sources and effects."""
    settings = map(split_setting, arguments.set or [])
    lists = arguments.contrast, arguments.between, arguments.adjusted
    study, effects, left_out = run_study(
        arguments.inputs,
        arguments.out,
        Plan(*(each or [] for each in lists)),
        participants=arguments.participants,
        task=arguments.task,
        common=given_fields(arguments),
        options={name: parse_value(text) for name, text in settings},
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        overwrite=arguments.overwrite,
        command=shlex.join(arguments.words),
    )
    for name, cause in left_out.items():
        print(f"{name} was left out: {cause}", file=sys.stderr)
    print(f"\n{format_result(study.sources._described(), study.sources.notes)}")
    if len(effects):
        print(f"\n{format_effects(effects)}")
    print(f"\nSee {arguments.out / 'report.html'}")
    return 0
