"""Restore as much supply as possible after an outage, with the fewest switch operations."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import feederlab
from feederlab.cli.console import Console
from feederlab.cli.study import add_case, add_options, run_study

_ASSUMPTIONS = (
    ("--no-isolate", "isolate", False, "let a faulted branch just vanish, as the papers do"),
    ("--no-generation-trips", "generation_trips", False, "count on generation in the dark area"),
    ("--no-curtail", "curtail", False, "leave no plant off"),
    ("--backfeed", "backfeed", True, "allow a lost infeed to be fed through its transformer"),
)


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--outage",
        action="append",
        required=True,
        metavar="BRANCH",
        help="a branch, or the bus of a source (source:NAME if a branch has that name too)",
    )
    for flag, name, value, text in _ASSUMPTIONS:
        parser.add_argument(
            flag, dest=name, action="store_const", const=value, default=not value, help=text
        )
    parser.add_argument(
        "--cold-load",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="how many times its size a load draws at pick-up (default: 1)",
    )
    add_options(
        parser, "auto (search, then proof; the default), search, exhaustive, tight, yun or ferreira"
    )


def run(args: Namespace, console: Console) -> int:
    names = ["cold_load", *(name for _, name, _, _ in _ASSUMPTIONS)]
    assumed = {name: getattr(args, name) for name in names}
    return run_study(feederlab.restore, args, console, outages=args.outage, **assumed)
