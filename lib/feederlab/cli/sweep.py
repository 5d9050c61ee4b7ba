"""Run a notebook over a grid of parameters, or a YAML pipeline, into one table."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from feederlab.basics.errors import InputError
from feederlab.cli.console import Console, Exit
from feederlab.cli.run import add_parameters

_SHOWN = ("run_status", "status", "loss_kw", "objective", "gap")


def add_placement(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    parser.add_argument("--workers", metavar="N", type=int, help="local runs at a time")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "notebook", metavar="NOTEBOOK", help="a bundled name, a path, or a .yaml pipeline"
    )
    parser.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values to run; quotes or brackets keep a comma within one",
    )
    add_parameters(parser)
    parser.add_argument(
        "--input",
        action="append",
        default=[],
        metavar="PATH",
        help="a further file or folder to read",
    )
    add_placement(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write to")
    parser.epilog = "The same command resumes. The exit status is 1 if a run failed."


def run(args: Namespace, console: Console) -> int:
    from feederlab.pipeline.notebook import parse_grid, parse_parameters
    from feederlab.pipeline.steps import is_pipeline
    from feederlab.pipeline.sweeps import TABLE, sweep
    from feederlab.results.result import plain

    axes = {}
    for word in args.grid:
        name, equals, values = word.partition("=")
        if not equals or name.strip() in axes:
            raise InputError(f"--grid takes NAME=V1,V2 once for each name, not {word!r}")
        axes[name.strip()] = values
    grid, fixed = axes, dict(args.parameter)
    if not is_pipeline(args.notebook):
        grid, fixed = parse_grid(args.notebook, axes), parse_parameters(args.notebook, fixed)
    table = sweep(
        args.notebook,
        args.out,
        grid,
        parameters=fixed,
        inputs=args.input,
        scheduler=args.scheduler,
        workers=args.workers,
    )
    given = table.columns[: table.columns.get_loc("run_notebook")]
    brief = table[[*given, *(name for name in _SHOWN if name in table and name not in given)]]
    file, failed = str(Path(args.out, TABLE)), int((table.run_status == "failed").sum())
    figures = {
        "table": file,
        "failed": failed,
        "runs": plain(table.reset_index().to_dict("records")),
    }
    console.answer(f"{brief.to_string(index=False, max_rows=60)}\n\nTable: {file}", figures)
    if failed:
        console.note(f"{failed} of {len(table)} runs failed; the column run_error says why")
    return Exit.FAILED if failed else Exit.ANSWER
