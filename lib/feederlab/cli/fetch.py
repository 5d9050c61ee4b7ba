"""Download a public feeder that is not bundled, so that every command knows its name."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import feederlab
from feederlab.cli.console import Console, Exit


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case", metavar="CASE", help="chiang69 or bernal417; their sources state no licence"
    )
    parser.add_argument("--file", metavar="PATH", help="a copy that you downloaded yourself")


def run(args: Namespace, console: Console) -> int:
    folder = feederlab.fetch_case(args.case, file=args.file)
    console.answer(f"{folder.name} is in {folder}", {"case": folder.name, "folder": str(folder)})
    return Exit.ANSWER
