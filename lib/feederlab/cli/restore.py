"""Restore as much supply as possible after an outage, with the fewest switch operations."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import feederlab
from feederlab.cli.console import Console
from feederlab.cli.study import add_case, add_options, run_study


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--outage",
        action="append",
        required=True,
        metavar="BRANCH",
        help="a branch, or the bus of a source (source:NAME if a branch has that name too)",
    )
    add_options(parser, "auto (search, then proof; the default), search, exhaustive or yun")


def run(args: Namespace, console: Console) -> int:
    return run_study(feederlab.restore, args, console, outages=args.outage)
