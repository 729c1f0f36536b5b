"""Localize every recording of a manifest or BIDS dataset, here or on a cluster."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import mne_sparse_inverse as msi

from .options import add_job, add_workers, given_fields


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("manifest", type=Path, help="a table of jobs, or a BIDS dataset's root")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add_workers(parser)
    add("--group", action="store_true", help="then localize each condition as a group")
    add_job(parser)
    parser.epilog = "A flag of localize applies to each job that has no such value."


def run(arguments: Namespace) -> int:
    """Run the batch, and fail if any job did."""
    jobs = msi.run_batch(
        arguments.manifest,
        arguments.out,
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        task=arguments.task,
        group=arguments.group,
        **given_fields(arguments),
        **{"set": arguments.set} if arguments.set else {},
    )
    failed = jobs[jobs["status"] == "failed"]
    for job in failed.itertuples():
        print(f"Row {job.row} ({job.job}) failed: {job.message}", file=sys.stderr)
    causes = {name: cause for name, cause in jobs.attrs["groups"].items() if cause}
    for name, cause in causes.items():
        print(f"{name} failed: {cause}", file=sys.stderr)
    counts = (f"{sum(jobs['status'] == s)} {s}" for s in ("done", "skipped", "failed"))
    print(f"{', '.join(counts)}. See {arguments.out / 'report.html'}")
    return int(len(failed) + len(causes) > 0)
