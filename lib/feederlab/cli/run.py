"""Execute a notebook, and write it out with an HTML report."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from feederlab.cli.console import Console, Exit


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "notebook", metavar="NOTEBOOK", help="a bundled name such as quickstart, or a path"
    )
    add_parameters(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write to")


def add_parameters(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; the value is read as the type that the notebook declares",
    )


def run(args: Namespace, console: Console) -> int:
    from feederlab.pipeline.notebook import NotebookError, parse_parameters, run_notebook

    parameters = parse_parameters(args.notebook, dict(args.parameter))
    try:
        done = run_notebook(args.notebook, args.out, parameters)
    except NotebookError as error:
        console.fail(str(error))
        return Exit.FAILED
    places = f"Notebook: {done.notebook}\nReport:   {done.report}"
    figures = {"notebook": str(done.notebook), "report": str(done.report), "summary": done.summary}
    console.answer(f"{done.summary}\n\n{places}".lstrip(), figures)
    return Exit.ANSWER
