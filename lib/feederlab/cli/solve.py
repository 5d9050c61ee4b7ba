"""Find the radial state of least loss."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import feederlab
from feederlab.cli.console import Console
from feederlab.cli.study import add_case, add_options, run_study


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    add_options(parser)
    parser.epilog = "Ctrl-C ends the solve and prints the best answer so far."


def run(args: Namespace, console: Console) -> int:
    return run_study(feederlab.reconfigure, args, console)
