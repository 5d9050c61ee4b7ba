"""A papermill engine whose kernel is the running interpreter."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines

from feederlab.views.scene import IN_REPORT

ENGINE = "feederlab"
_LONGEST_SOCKET_PATH = 90
_START_SECONDS = 120


class _Manager(AsyncKernelManager):
    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(
            argv=argv, env={IN_REPORT: "1"}, language="python", display_name="Python 3"
        )


class _Client(PapermillNotebookClient):
    def __init__(self, manager: Any, scratch: Path, progress: bool) -> None:
        super().__init__(manager, startup_timeout=_START_SECONDS, timeout=None)
        self._scratch, self._progress = scratch, progress

    def create_kernel_manager(self) -> AsyncKernelManager:
        """Talk over socket files where there are any: they need no interface and no free port."""
        self.km = _Manager(connection_file=str(self._scratch / "kernel.json"))
        socket = str(self._scratch / "kernel")
        if os.name == "posix" and len(os.fsencode(socket)) <= _LONGEST_SOCKET_PATH:
            self.km.transport, self.km.ip = "ipc", socket
        return self.km

    def process_message(self, *args: Any, **kwargs: Any) -> NotebookNode | None:
        output = super().process_message(*args, **kwargs)
        if self._progress and output and output.get("name") == "stderr":
            print(output.text, end="", file=sys.stderr, flush=True)
        return output


class _Engine(Engine):
    @classmethod
    def execute_managed_notebook(
        cls, nb_man: Any, kernel_name: str, *, scratch: Path, progress: bool, **_: Any
    ) -> NotebookNode:
        # The kernel's own streams only repeat the cells' output, unless it dies.
        with (scratch / "kernel.log").open("w+", errors="replace") as log:
            client = _Client(nb_man, scratch, progress)
            try:
                return client.execute(stdout=log, stderr=log)
            except RuntimeError as error:
                log.seek(0)
                raise DeadKernelError(f"{error} {log.read()[-2000:]}".strip()) from None


papermill_engines.register(ENGINE, _Engine)
