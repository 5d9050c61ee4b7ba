"""The command line.

A command is a module in `COMMANDS`. Its docstring is its help, `configure(parser)` declares its
arguments, and `run(args, console)` returns its exit status. It imports the library inside `run`,
so that `--help` stays quick.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from feederlab import __version__
from feederlab.basics.errors import InputError
from feederlab.cli import check, fetch, notebooks, reproduce, restore, run, solve, sweep
from feederlab.cli.console import Console, Exit, open_console

COMMANDS = {
    "solve": solve,
    "restore": restore,
    "check": check,
    "fetch": fetch,
    "run": run,
    "sweep": sweep,
    "reproduce": reproduce,
    "notebooks": notebooks,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in someone's script would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="feederlab",
        description="Optimise distribution networks, with every answer checked by AC power flow.",
        epilog="Exit status: 0 an answer, 2 bad input or usage, 3 no feasible answer.",
    )
    parser.add_argument("--version", action="version", version=f"feederlab {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.set_defaults(command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    with open_console(as_json="--json" in words) as console:
        try:
            return _dispatch(words, console)
        except InputError as error:
            problems = [vars(problem) for problem in getattr(error, "problems", ())]
            console.fail(str(error), problems=problems)
            return Exit.BAD_INPUT
        except KeyboardInterrupt:
            console.fail("interrupted")
            return Exit.INTERRUPTED


def _dispatch(words: list[str], console: Console) -> int:
    try:
        args = _parser().parse_args(words)
    except SystemExit:  # --help or --version
        return Exit.ANSWER
    with console.working():
        return args.command(args, console)
