"""One notebook run as a value that can be sent to any machine, and its execution there."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederlab.io.downloads import FETCH_DIR
from feederlab.io.load import CASE_PATH
from feederlab.pipeline.inputs import Input
from feederlab.pipeline.provenance import digest, fingerprint, versions


@dataclass(frozen=True)
class Job:
    name: str
    source: str
    """The notebook, without outputs."""
    parameters: dict[str, Any]
    seed: Any
    inputs: Mapping[str, Input]
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def identity(self) -> str:
        """Of all that makes the run but its input files."""
        cells = [(cell["cell_type"], cell["source"]) for cell in json.loads(self.source)["cells"]]
        return digest([self.name, cells, self.parameters, fingerprint()])[:12]


@dataclass(frozen=True)
class Outcome:
    """`error` is empty if the notebook ran to its end. `files` are by path in the run's folder."""

    error: str
    figures: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    seconds: float = 0.0


def execute(job: Job, stop: threading.Event | None = None) -> Outcome:
    """Run a job in a process and an empty folder of its own, which holds only its inputs."""
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="feederlab-", ignore_cleanup_errors=True) as name:
        scratch, work = Path(name), Path(name, "work")
        work.mkdir()
        (scratch / f"{job.name}.ipynb").write_text(job.source, encoding="utf-8")
        moved = _place(job.inputs, scratch)
        before = Input.read(work).files
        order = {"notebook": job.name, "parameters": _renamed(job.parameters, moved)}
        (scratch / "order.json").write_text(json.dumps(order))
        cases = str(scratch / "cases")
        environment = os.environ | {CASE_PATH: cases, FETCH_DIR: cases, **job.environment}
        with (scratch / "log").open("w+", errors="replace") as log:
            # The child ends when its standard input closes, so it never outlives this process.
            with subprocess.Popen(
                [sys.executable, "-P", "-m", "feederlab.pipeline.child", name],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=work,
                env=environment,
                start_new_session=True,
            ) as child:
                while child.poll() is None and not (stop is not None and stop.is_set()):
                    time.sleep(0.05)
            log.seek(0)
            ending = {"error": f"the run's process died. {log.read()[-1000:]}".strip()}
        if (scratch / "ending.json").exists():
            ending = json.loads((scratch / "ending.json").read_text())
        written = Input.read(work).files
        files = {f"files/{k}": data for k, data in written.items() if before.get(k) != data}
        files |= Input.read(scratch / "out").files
    figures: Any = ending.get("figures", {})
    return Outcome(ending["error"], figures, files, versions(), time.monotonic() - started)


def _place(inputs: Mapping[str, Input], scratch: Path) -> dict[str, str]:
    """Write the inputs where the notebook looks. Returns new paths for those that cannot be."""
    moved = {}
    for number, (text, each) in enumerate(inputs.items()):
        if each.on_case_path:
            each.write(scratch / "cases" / each.path.name)
        elif not (Path(text).is_absolute() or text.startswith("~") or ".." in Path(text).parts):
            each.write(scratch / "work" / text)
        elif not each.is_in_place():
            moved[text] = f"../inputs/{number}/{each.path.name}"
            each.write(scratch / "inputs" / str(number) / each.path.name)
        elif not Path(text).is_absolute():
            moved[text] = str(each.path)
    return moved


def _renamed(value: Any, moved: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, moved) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, moved) for item in value]
    if isinstance(value, str):
        return moved.get(value) or ",".join(moved.get(p.strip(), p) for p in value.split(","))
    return value
