"""The folder of a sweep's runs. A run appears in it whole or not at all."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feederlab.basics.errors import InputError
from feederlab.pipeline.job import Job, Outcome
from feederlab.pipeline.provenance import digest

_RECORD = "run.json"
_ABANDONED_SECONDS = 600


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    record: dict[str, Any]
    reused: bool = False

    @property
    def error(self) -> str:
        return self.record["error"]

    @property
    def notebook(self) -> Path:
        return self.folder / f"{self.record['notebook']}.ipynb"


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for draft in folder.glob(".writing-*"):
            with suppress(OSError):
                if draft.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    shutil.rmtree(draft)

    def finished(self, job: Job) -> StoredRun | None:
        """An earlier run of this job that ended well, on inputs that are still the same."""
        now = {text: each.hash for text, each in job.inputs.items()}
        cases = {text for text, each in job.inputs.items() if each.is_case}
        for file in sorted(self._folder.glob(f"*-{job.identity}-*/{_RECORD}")):
            with suppress(OSError, ValueError, KeyError, AttributeError):
                run = StoredRun(file.parent, json.loads(file.read_text()), reused=True)
                then = run.record["inputs"]
                same = then.items() <= now.items() and cases <= {*then, *run.record["written"]}
                if same and not run.error and run.notebook.is_file():
                    return run
        return None

    def keep(self, job: Job, outcome: Outcome) -> StoredRun:
        # A file that changed while the notebook ran is its output, unless it is a case.
        inputs = {
            text: each.hash
            for text, each in job.inputs.items()
            if each.is_case or (each.is_in_place() and f"files/{text}" not in outcome.files)
        }
        record = {
            "notebook": job.name,
            "status": "failed" if outcome.error else "finished",
            "error": outcome.error,
            "parameters": job.parameters,
            "seed": job.seed,
            "inputs": inputs,
            "written": [text for text in _paths(job) if text not in job.inputs],
            "versions": outcome.versions,
            "seconds": round(outcome.seconds, 2),
            "figures": outcome.figures,
        }
        stem = f"{job.name[:60]}-{job.identity}"
        folder = self._folder / f"{stem}-{'failed' if outcome.error else digest(inputs)[:6]}"
        try:
            self._write(folder, outcome.files | {_RECORD: json.dumps(record, indent=1).encode()})
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
        if not outcome.error:
            shutil.rmtree(self._folder / f"{stem}-failed", ignore_errors=True)
        return StoredRun(folder, record)

    def _write(self, folder: Path, files: dict[str, bytes]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=self._folder) as draft:
            for name, data in files.items():
                (path := Path(draft, "new", name)).parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            if folder.exists():
                folder.rename(Path(draft, "old"))
            Path(draft, "new").rename(folder)


def _paths(job: Job) -> list[str]:
    """Parameters that name something which exists now."""
    values = (value for value in job.parameters.values() if isinstance(value, str))
    return [value for value in values if os.path.isabs(value) and os.path.exists(value)]  # noqa: PTH110, PTH117
