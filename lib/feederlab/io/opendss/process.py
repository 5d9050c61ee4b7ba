"""The engine's child process, from the outside."""

from __future__ import annotations

import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from feederlab.basics.clock import WORKERS
from feederlab.basics.errors import InputError

FORKS = sys.platform == "linux"
"""Whether states are solved side by side, and without compiling the circuit for each."""
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": "1"}


class EngineStopped(InputError):
    """It crashed or ran out of time."""


class Process:
    """Works in a temporary `folder` of its own, which goes when it does."""

    def __init__(self) -> None:
        if find_spec("opendssdirect") is None:
            raise InputError(
                "an OpenDSS circuit needs the engine: install feederlab's extra `opendss`, "
                "or run `pip install OpenDSSDirect.py`"
            )
        self.folder = Path(tempfile.mkdtemp(prefix="feederlab-"))
        worker = str(Path(__file__).with_name("worker.py"))
        self._child = subprocess.Popen(
            [sys.executable, "-P", worker, *["--no-fork"] * (not FORKS)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=self.folder,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._replies: queue.Queue[tuple[int, Any] | None] = queue.Queue()
        self._lock, self._asked = threading.Lock(), 0
        listening = (self._child.stdout, self._replies)
        threading.Thread(target=_listen, args=listening, daemon=True).start()
        self.close = weakref.finalize(self, _end, self._child, self.folder, os.getpid())

    @property
    def alive(self) -> bool:
        return self.close.alive and self._child.poll() is None

    def ask(self, request: str, given: Any, seconds: float, jobs: int = 1) -> Any:
        """Each job has so many seconds. The reply to an interrupted request is passed over."""
        with self._lock:
            self._asked += 1
            deadline = time.monotonic() + seconds * jobs + (request == "solve") * 10
            assert self._child.stdin is not None
            with suppress(OSError, ValueError):
                self._child.stdin.write(
                    pickle.dumps((self._asked, request, given, seconds, WORKERS))
                )
                self._child.stdin.flush()
            while self.close.alive and time.monotonic() < deadline:
                with suppress(queue.Empty):
                    if (reply := self._replies.get(timeout=0.1)) is None:
                        self.close()
                        raise EngineStopped("the engine crashed")
                    if reply[0] == self._asked:
                        return reply[1]
            self.close()
            raise EngineStopped(f"the engine took more than {seconds:g} s")


def _listen(pipe: IO[bytes], replies: queue.Queue) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(None)


def _end(child: subprocess.Popen, folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        child.kill()
        child.wait()
        with suppress(OSError):
            child.stdin.close()  # type: ignore[union-attr]
        shutil.rmtree(folder, ignore_errors=True)
