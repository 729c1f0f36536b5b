"""The ``mne-sparse-inverse`` command."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

import mne_sparse_inverse as msi

from ..jobs.messages import MISTAKES, collect_warnings, one_line
from . import batch, demo, localize, study

PROGRAM = "mne-sparse-inverse"
EXPONENT = re.compile(r"-(\d+\.?\d*|\.\d+)[eE][+-]?\d+")


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Write out numbers such as -5e-05, which argparse would take for flags."""
        words = [
            np.format_float_positional(float(word))
            if EXPONENT.fullmatch(word)
            else word
            for word in (sys.argv[1:] if args is None else args)
        ]
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        """Name the mistake and where to look, then exit."""
        self.exit(2, f"{PROGRAM}: error: {message}. See `{self.prog} --help`.\n")


def make_parser() -> Parser:
    """Declare the subcommands."""
    parser = Parser(prog=PROGRAM, description=msi.__doc__)
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {msi.__version__}"
    )
    modules = {"demo": demo, "localize": localize, "study": study, "batch": batch}
    subcommands = parser.add_subparsers(
        required=True, metavar=f"{{{','.join(modules)}}}"
    )
    for name, module in modules.items():
        subparser = subcommands.add_parser(
            name, help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit status."""
    options = make_parser().parse_args(arguments)
    options.words = [PROGRAM, *(sys.argv[1:] if arguments is None else arguments)]
    try:
        with collect_warnings() as messages:
            status = options.run(options)
    except MISTAKES as error:
        print(f"{PROGRAM}: error: {one_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{PROGRAM}: interrupted", file=sys.stderr)
        return 130
    for message in messages:
        print(f"{PROGRAM}: warning: {message}", file=sys.stderr)
    return status
