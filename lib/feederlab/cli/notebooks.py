"""Copy the bundled notebooks into a folder."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import feederlab
from feederlab.cli.console import Console, Exit


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="files that are there already are kept")


def run(args: Namespace, console: Console) -> int:
    copied = list(map(str, feederlab.copy_notebooks(args.folder)))
    console.answer("\n".join(copied) or "Every notebook is there already.", {"copied": copied})
    return Exit.ANSWER
