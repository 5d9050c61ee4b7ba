"""What the commands that run a study share: their options, and how they deliver a result."""

from __future__ import annotations

import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import feederlab
from feederlab.basics.errors import InputError
from feederlab.cli.console import Console, Exit

if TYPE_CHECKING:
    from feederlab.network.case import Case
    from feederlab.results.result import Result

# The study's keyword, and its flag, type, placeholder and help.
_OPTIONS: dict[str, tuple[str, type, str, str]] = {
    "method": (
        "--method",
        str,
        "NAME",
        "auto (search, then proof; the default), search, exhaustive, or a formulation: "
        "tight, textbook, franco, yun, ferreira, santos, hooshmand or lindist3flow",
    ),
    "solver": (
        "--solver",
        str,
        "NAME",
        "HIGHS, SCIP, MOSEK, GUROBI or any other that CVXPY has (default: chosen for the model)",
    ),
    "time_limit": ("--time-limit", float, "S", "seconds for the whole solve (default: 60)"),
    "gap": ("--gap", float, "G", "fraction to which the optimum is proved (default: 0.0001)"),
    "seed": ("--seed", int, "N", "seed of the search (default: 0)"),
    "v_min_pu": ("--v-min", float, "PU", "lowest allowed voltage (default: the case's)"),
    "v_max_pu": ("--v-max", float, "PU", "highest allowed voltage (default: the case's)"),
    "max_operations": ("--max-operations", int, "N", "most branches that may change state"),
    "max_unbalance_percent": (
        "--max-unbalance",
        float,
        "PERCENT",
        "highest voltage unbalance in an OpenDSS circuit (default: none)",
    ),
}

_LACKING = ("base_kv", "base_mva", "source", "open", "columns")


def add_case(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a bundled or fetched name such as baran33, a name under FEEDERLAB_CASE_PATH, "
        "a case folder, a workbook, a CSV table, an .m file, a pandapower .json file or an "
        "OpenDSS master file; "
        "or - for a table on standard input",
    )
    group = parser.add_argument_group("what a typed table lacks")
    group.add_argument("--base-kv", type=float, metavar="KV", help="the line-to-line voltage")
    group.add_argument("--base-mva", type=float, metavar="MVA", help="the base of values in pu")
    for flag, metavar, text in (
        ("--source", "BUS", "the source's bus; several between commas"),
        ("--open", "BRANCHES", "the open branches, between commas"),
        (
            "--columns",
            "NAMES",
            "what the columns mean: all in order, as in from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar;"
            " or HEADER=NAME for some. TABLE: before either names a sheet or a matrix",
        ),
    ):
        group.add_argument(flag, action="append", metavar=metavar, help=text + "; may be repeated")


def case_of(args: Namespace) -> Case:
    def listed(words: list[str] | None) -> list[str] | None:
        return words and [
            part.strip() for word in words for part in word.split(",") if part.strip()
        ]

    return feederlab.load_case(
        sys.stdin.read() if args.case == "-" else args.case,
        base_kv=args.base_kv,
        base_mva=args.base_mva,
        source_bus=listed(args.source),
        open_branches=listed(args.open),
        columns=args.columns and _columns(args.columns),
    )


def _columns(words: list[str]) -> Any:
    by_table: dict[str, dict[str, str | None]] = {}
    for word in words:
        table, _, names = word.rpartition(":")
        for place, part in enumerate(names.split(",")):
            header, equals, name = part.rpartition("=")
            by_table.setdefault(table, {})[header if equals else str(place)] = name.strip() or None
    return by_table.pop("", {}) | by_table


def add_options(parser: ArgumentParser, methods: str | None = None) -> None:
    """Options that are left out take the study's own defaults."""
    for name, (flag, kind, metavar, text) in _OPTIONS.items():
        text = methods if methods and name == "method" else text
        parser.add_argument(
            flag, dest=name, type=kind, metavar=metavar, default=SUPPRESS, help=text
        )
    parser.add_argument(
        "--solver-option",
        dest="solver_options",
        action="append",
        type=_solver_option,
        metavar="NAME=VALUE",
        help="an option of the named solver, by its own name; may be repeated",
    )
    parser.add_argument("--out", metavar="DIR", help="save the result, tables and pictures here")


def _solver_option(text: str) -> tuple[str, Any]:
    """The value is a number, true or false if it reads as one, and else text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    for number in (int, float):
        with suppress(ValueError):
            return name, number(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def run_study(study: Callable[..., Result], args: Namespace, console: Console, **more: Any) -> int:
    """Check the destination, solve, print and only then save, so that no answer is lost."""
    folder = None if args.out is None else _destination(args.out)
    options = {name: value for name, value in vars(args).items() if name in _OPTIONS}
    if args.solver_options:
        options["solver_options"] = dict(args.solver_options)
    typed = args.case == "-" or any(vars(args)[name] is not None for name in _LACKING)
    result = study(case_of(args) if typed else args.case, **options, **more)
    console.answer(str(result), result.to_dict())
    if folder is not None:
        result.save(folder)
        _save_pictures(result, folder)
        console.note(f"Saved in {folder}")
    return Exit.ANSWER if result.status in ("optimal", "feasible") else Exit.NO_ANSWER


def _destination(text: str) -> Path:
    from feederlab.pipeline.folders import writable_folder
    from feederlab.results.files import check_destination

    folder = writable_folder(text)
    if folder.suffix.lower() in (".json", ".xlsx"):
        raise InputError(f"{folder}: --out takes a folder; for one JSON object use --json")
    check_destination(folder)
    return folder


def _save_pictures(result: Result, folder: Path) -> None:
    from feederlab.io.atomic import replacing

    for name, plot in (("diagram.png", result.plot), ("voltages.png", result.plot_voltages)):
        if result.solution is None and result.closest is None:
            (folder / name).unlink(missing_ok=True)
            continue
        with replacing(folder / name) as draft:
            plot().savefig(draft)
