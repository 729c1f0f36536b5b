"""The flags that describe a job, which the subcommands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import mne_sparse_inverse as msi

from ..jobs.job import Job, read_mask
from ..jobs.settings import parse_value

NAMES: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "NAME"}
COLUMNS: dict[str, Any] = NAMES | {"metavar": "COLUMN"}


def add_workers(parser: ArgumentParser) -> None:
    """Declare the flags of a command that has many recordings."""
    add = parser.add_argument
    add("--jobs", type=int, metavar="N", help="local processes; by default one a core")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run the jobs on")
    add("--task", metavar="NAME", help="the one task of a BIDS dataset to localize")


def add_job(parser: ArgumentParser, is_study: bool = False) -> None:
    """Declare a job's flags, each None unless it is given. A study has one analysis."""
    add = parser.add_argument_group("what to localize").add_argument
    add("--condition", metavar="NAME", help="one of several, or a query of the trials")
    add("--event", **NAMES, help="cut or pick the trials of these events")
    add("--epoch", **_pair("START", "STOP"), help="their span; by default -0.2 0.5 s")
    if not is_study:
        add("--minus", metavar="NAME", help="subtract this condition or event")
    add("--stim", metavar="CHANNEL", help="the channel that holds the triggers")
    add(
        "--mask", type=_mask, metavar="BITS", help="its bits that count, as 255 or 0xff"
    )
    add("--delay", type=float, metavar="S", help="from a trigger to its stimulus")
    add("--cleaned-by", type=Path, metavar="FILE", help="the ICA or EOG regression")
    add("--filter", **_pair("LOW", "HIGH"), help="band-pass first, in Hz")
    add("--bads", **NAMES, help="leave these channels out")
    add("--tmin", type=float, metavar="S", help="the window's start, in seconds")
    add("--tmax", type=float, metavar="S", help="the window's end, in seconds")

    if not is_study:
        _add_analyses(parser)

    group = parser.add_argument_group("how")
    if not is_study:
        add_method(group, None)
    add = group.add_argument
    add("--cov", type=Path, metavar="F", help="a noise covariance; else estimated")
    add(
        "--set",
        action="extend",
        nargs="+",
        metavar="OPTION=VALUE",
        help="an option of the method, such as n_sources=2",
    )

    add = parser.add_argument_group("the head (by default a sphere)").add_argument
    add("--fwd", type=Path, metavar="F", help="a forward solution; else one is built")
    add("--subject", metavar="S", help="a FreeSurfer subject; fsaverage needs no files")
    add("--subjects-dir", type=Path, metavar="D", help="the folder that holds it")
    add("--trans", type=Path, metavar="F", help="the coregistration, or fsaverage")
    add("--bem", type=Path, metavar="F", help="a BEM solution, or its surfaces")
    add("--spacing", type=parse_value, metavar="X", help="a step in mm, or oct6, ico4")
    add("--montage", metavar="NAME", help="electrode positions: MNE's name, or a file")


def add_method(parser: Any, default: str | None = "auto") -> None:
    """Declare ``--method``."""
    choices = ("auto", *msi.METHODS)
    parser.add_argument(
        "--method",
        default=default,
        choices=choices,
        metavar="M",
        help=", ".join(choices),
    )


def given_fields(arguments: Namespace) -> dict[str, Any]:
    """Return the fields of a job that were given."""
    values = {field.name: getattr(arguments, field.name, None) for field in fields(Job)}
    return {name: value for name, value in values.items() if value is not None}


def _add_analyses(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("other analyses").add_argument
    add("--effect", metavar="COLUMN", help="the slope on this column of the trials")
    add("--covariates", **COLUMNS, help="columns to regress out")
    add("--each", action="store_const", const=True, help="each epoch by itself")
    add(
        "--spikes",
        action="store_const",
        const=True,
        help="find spikes, and fit each type",
    )
    add(
        "--marks", type=Path, metavar="FILE", help="the spikes to fit, as in spikes.tsv"
    )
    add("--ica", type=Path, metavar="FILE", help="each component of this ICA")
    add("--band", **_pair("FMIN", "FMAX"), help="the sources of a rhythm, in Hz")
    add("--control", metavar="NAME", help="an event, condition or file to compare with")


def _mask(text: str) -> int:
    try:
        return read_mask(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None


def _pair(*names: str) -> dict[str, Any]:
    return {"type": float, "nargs": 2, "metavar": names}
