"""Find the sources behind one recording."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..jobs.job import Job
from ..jobs.loading import load
from ..jobs.messages import doing
from ..jobs.settings import check_setting, parse_value, split_setting
from ..jobs.solving import solve
from ..jobs.writing import check_folder, write_outputs
from .options import add_job, given_fields
from .text import format_result, notes_unlogged


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add(
        "runs",
        type=Path,
        nargs="+",
        metavar="recording",
        help="a file or folder in any format that MNE reads; several runs are pooled",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier outputs")
    add_job(parser)


def make_job(arguments: Namespace) -> Job:
    """Gather the flags, and check the method's options."""
    settings = map(split_setting, arguments.set or [])
    options = {name: parse_value(text) for name, text in settings}
    first, *more = arguments.runs
    job = Job(first, **given_fields(arguments), options=options, more_runs=tuple(more))
    for name, value in options.items():
        check_setting(job.method, name, value)
    return job


def run(arguments: Namespace) -> int:
    """Localize, write the outputs, and print the table."""
    job = make_job(arguments)
    check_folder(arguments.out, arguments.overwrite)
    with notes_unlogged():
        loaded = load(job)
        result = solve(job, loaded)
    built = None if job.fwd else loaded.inputs.forward
    with doing("writing the outputs", job.recording):
        written = write_outputs(result, arguments.out, built, **job.anatomy)
    print(f"\n{format_result(written.table, written.notes)}")
    print(f"\nSee {arguments.out / 'report.html'}")
    return 0
