"""Reproduce the publications, and write a scorecard of published against computed figures."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from feederlab.cli.console import Console, Exit
from feederlab.cli.sweep import add_placement


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "papers",
        nargs="*",
        metavar="PAPER",
        help="ferreira, franco, yun, santos or hooshmand (default: all)",
    )
    parser.add_argument("--full", action="store_true", help="run every solve, under longer limits")
    parser.add_argument(
        "--out", metavar="DIR", default="out/reproduce", help="default: out/reproduce"
    )
    add_placement(parser)


def run(args: Namespace, console: Console) -> int:
    from feederlab.pipeline.notebook import NotebookError
    from feederlab.reproduction.page import claims, tally
    from feederlab.reproduction.scorecard import reproduce

    try:
        card = reproduce(
            args.papers, args.out, full=args.full, scheduler=args.scheduler, workers=args.workers
        )
    except NotebookError as error:
        console.fail(str(error))
        return Exit.FAILED
    counts = tally(card)
    table, report = (str(Path(args.out, f"scorecard.{kind}")) for kind in ("csv", "html"))
    figures = {"scorecard": table, "report": report, "verdicts": counts.to_dict("index")}
    told = [f"{a}: {b}\n    {c}; {d or 'no evidence'}" for a, b, c, d in claims(card).values]
    lines = [*told, "", counts.to_string(), "", f"Scorecard: {table}", f"Report:    {report}"]
    console.answer("\n".join(lines), figures)
    return Exit.ANSWER
