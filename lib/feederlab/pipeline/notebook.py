"""Execute one notebook through papermill."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from feederlab.basics.checks import checked_mapping, checked_path, checked_progress
from feederlab.basics.errors import InputError
from feederlab.io.atomic import replacing
from feederlab.io.bundled import bundled
from feederlab.pipeline.figures import LAST_CELL, gathered
from feederlab.pipeline.folders import writable_folder
from feederlab.pipeline.kernel import ENGINE
from feederlab.pipeline.parameters import declared_parameters, named
from feederlab.pipeline.report import drop_diagrams, html_report

_INPUT_ERRORS = ("InputError", "CaseError", "CollapseError")


class NotebookError(RuntimeError):
    """A notebook stopped, and not for bad input."""


@dataclass(frozen=True)
class NotebookRun:
    """What `run_notebook` wrote."""

    notebook: Path
    report: Path
    parameters: dict[str, Any]
    summary: str
    """The text that the cells tagged `summary` show."""
    figures: dict[str, Any]
    """Those of its result, and those that it passed to `record`."""


def list_notebooks() -> list[str]:
    """The names of the bundled notebooks."""
    return sorted(path.stem for path in bundled("notebooks").glob("*.ipynb"))


def parse_parameters(notebook: str | Path, texts: Mapping[str, str]) -> dict[str, Any]:
    """Words from a command line as values of the types that the notebook declares."""
    declared = declared_parameters(read_notebook(locate(notebook)))
    return {name: named(declared, name).parsed(text) for name, text in texts.items()}


def parse_grid(notebook: str | Path, texts: Mapping[str, str]) -> dict[str, Any]:
    """The same, for words that list values between commas."""
    declared = declared_parameters(read_notebook(locate(notebook)))
    return {name: named(declared, name).listed(text) for name, text in texts.items()}


def copy_notebooks(folder: str | Path) -> list[Path]:
    """Copy the bundled notebooks into a folder, but over no file. Returns the new files."""
    target = writable_folder(folder)
    new = [target / f"{name}.ipynb" for name in list_notebooks()]
    new = [path for path in new if not os.path.lexists(path)]
    for path in new:
        with replacing(path) as draft:
            draft.write_bytes((bundled("notebooks") / path.name).read_bytes())
    return new


def run_notebook(
    notebook: str | Path,
    out: str | Path,
    parameters: Mapping[str, object] | None = None,
    *,
    progress: bool = True,
) -> NotebookRun:
    """Execute a notebook, given by bundled name or path, into `out/NAME.ipynb` and `NAME.html`.

    The kernel is this interpreter, in the current folder. `progress` passes on what the notebook
    writes to standard error. If a cell fails, both files are still written, and the error is
    `InputError` where the library refused its input and `NotebookError` otherwise.
    """
    done, fault = execute_into(
        notebook, out, checked_mapping("parameters", parameters), checked_progress(progress)
    )
    if isinstance(fault, NotebookError):
        raise NotebookError(f"{fault}; see {done.report}")
    if fault is not None:
        raise fault
    return done


def execute_into(
    notebook: str | Path, out: str | Path, parameters: Mapping[str, object] | None, progress: bool
) -> tuple[NotebookRun, Exception | None]:
    """`run_notebook`, which returns the error of a failed cell beside what was written."""
    source = locate(notebook)
    content = read_notebook(source)
    declared = declared_parameters(content)
    values = {name: named(declared, name).checked(v) for name, v in (parameters or {}).items()}
    try:
        json.dumps(values, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise InputError(f"a parameter is not valid Unicode: {values!a}") from None
    folder = writable_folder(out)
    copy, report = folder / f"{source.stem}.ipynb", folder / f"{source.stem}.html"
    if copy.exists() and copy.samefile(source):
        raise InputError(f"{folder}: holds the notebook itself, which the run would overwrite")

    content.cells.append(nbformat.v4.new_code_cell(LAST_CELL))
    executed, error = _execute(content, values, progress)
    figures = gathered(executed)
    executed.cells.pop()
    executed.metadata.papermill.update(input_path=source.name, output_path=copy.name)
    page = html_report(executed, source.stem)
    drop_diagrams(executed)
    with replacing(copy) as draft:
        draft.write_text(nbformat.writes(executed) + "\n", encoding="utf-8")
    with replacing(report) as draft:
        draft.write_text(page, encoding="utf-8")
    done = NotebookRun(copy, report, values, _summary(executed), figures)
    if isinstance(error, papermill.PapermillExecutionError):
        if error.ename in _INPUT_ERRORS:
            return done, InputError(error.evalue)
        cause = f"{error.ename}: {error.evalue}"
        return done, NotebookError(f"{source.name}, In [{error.exec_count}]: {cause}")
    return done, error and NotebookError(f"{source.name}: the kernel died ({error})")


def locate(notebook: str | Path) -> Path:
    checked_path("notebook", notebook)
    if os.path.isfile(notebook):  # noqa: PTH113 (Path.is_file raises on too long a name)
        return Path(notebook)
    if (name := str(notebook).removesuffix(".ipynb")) in list_notebooks():
        return bundled("notebooks") / f"{name}.ipynb"
    known = ", ".join(list_notebooks())
    raise InputError(f"no notebook {str(notebook)!r}: give a path, or one of: {known}")


def read_notebook(path: Path) -> NotebookNode:
    """The notebook without the outputs and parameters of any earlier run."""
    try:
        content = nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4)
        content.cells = [
            cell
            for cell in content.cells
            if "injected-parameters" not in cell.metadata.get("tags", ())
        ]
        for cell in content.cells:
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
        # Cells need identifiers, once the last one is added.
        content = nbformat.v4.upgrade(content) if content.nbformat_minor < 5 else content
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        raise InputError(f"{path}: is not a Jupyter notebook") from None
    content.metadata.pop("papermill", None)
    return content


def _execute(
    content: NotebookNode, values: dict[str, Any], progress: bool
) -> tuple[NotebookNode, Exception | None]:
    """The notebook as far as it ran, and what stopped it."""
    error = None
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "run.ipynb"
        nbformat.write(content, file)
        # papermill fills braces in a path with parameters.
        path = str(file).replace("{", "{{").replace("}", "}}")
        try:
            papermill.execute_notebook(
                path,
                path,
                values,
                engine_name=ENGINE,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                scratch=Path(scratch),
                progress=progress,
            )
        except (papermill.PapermillExecutionError, DeadKernelError) as stop:
            error = stop
        return nbformat.read(file, as_version=4), error


def _summary(executed: NotebookNode) -> str:
    texts = [
        output.text if output.get("name") == "stdout" else output.get("data", {}).get("text/plain")
        for cell in executed.cells
        if "summary" in cell.metadata.get("tags", ())
        for output in cell.get("outputs", ())
    ]
    return "\n".join(text.rstrip() for text in texts if text)
