"""The time that a call may still take, and what it tells the user meanwhile."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from copy import copy
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from feederlab.basics.checks import checked_progress
from feederlab.basics.errors import InputError

T = TypeVar("T")

Progress = bool | Callable[[str], None]
"""True prints to standard error once a call has run a while; a function gets every line."""

WORKERS = max(
    2,
    min(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 2,
        16,
    ),
)
_POOL = "feederlab"
_QUIET_SECONDS = 3.0
_LINE_SECONDS = 2.0
_SILENT_SECONDS = 8.0


@dataclass
class _Shared:
    started: float = field(default_factory=time.monotonic)
    last_line: float = 0.0
    interrupted: bool = False
    finished: bool = False
    compiled: bool = False


_CALL: ContextVar[Budget | None] = ContextVar("call", default=None)


def compiling() -> None:
    """Called while code is compiled for the latest call, on any of its threads."""
    if (budget := _CALL.get()) is None:
        return
    if budget.interrupted and threading.current_thread().name.startswith(_POOL):
        raise KeyboardInterrupt
    if not budget._shared.compiled:
        budget._shared.compiled = True
        budget.say("compiling, which only the first call after installing has to do", at_once=True)


class Budget:
    """A deadline that an interrupt, or setting `cancel` from another thread, brings forward."""

    def __init__(
        self, seconds: float, progress: Progress = False, cancel: threading.Event | None = None
    ) -> None:
        events = not isinstance(cancel, type) and callable(getattr(cancel, "is_set", None))
        if cancel is not None and not events:
            raise InputError(f"cancel must be a threading.Event, not {cancel!r}")
        self._shared = _Shared()
        self._deadline = self._shared.started + seconds
        self._progress = progress if callable(progress) else checked_progress(progress)
        self._cancel = cancel or threading.Event()

    def begin_call(self) -> None:
        """Make this the budget that hears of compiling."""
        _CALL.set(self)

    @property
    def interrupted(self) -> bool:
        return self._shared.interrupted or self._cancel.is_set()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._shared.started

    @property
    def left(self) -> float:
        if self.interrupted or self._shared.finished:
            return 0.0
        return max(0.0, self._deadline - time.monotonic())

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def finish(self) -> None:
        """Spend this budget and all its shares, because nothing is left to find."""
        self._shared.finished = True

    def share(self, fraction: float, at_most: float = float("inf")) -> Budget:
        """A budget for one step: a fraction of what is left."""
        part = copy(self)
        part._deadline = time.monotonic() + min(fraction * self.left, at_most)
        return part

    def quiet(self) -> Budget:
        """The same budget for a step that reports no progress."""
        part = copy(self)
        part._progress = False
        return part

    def with_grace(self, seconds: float = 0.5) -> Budget:
        """A budget for finishing off an answer, which has a moment even if this one is spent."""
        return self if self.left > seconds else Budget(seconds)

    def say(self, message: str, often: bool = False, at_once: bool = False) -> None:
        """Report progress. Lines that come `often` are thinned out."""
        now = self.elapsed
        due = now > self._shared.last_line + _LINE_SECONDS
        if callable(self._progress) and (due or not often):
            self._progress(f"{now:5.1f} s  {message}")
        elif self._progress is True and (at_once or (due and now > _QUIET_SECONDS)):
            print(f"{now:5.1f} s  {message}", file=sys.stderr, flush=True)
        else:
            return
        self._shared.last_line = now

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """On an interrupt, leave the block and spend the budget, so that the call winds up."""
        try:
            yield
        except KeyboardInterrupt:
            self._shared.interrupted = True

    def run(
        self,
        tasks: Sequence[Callable[[], T]],
        stop: np.ndarray | Callable[[], object] | None = None,
    ) -> list[T]:
        """Run tasks that release the GIL on threads. When time is up, `stop` is raised or called.

        This thread stays free to take an interrupt, which ends the tasks without losing their work.
        """
        with ThreadPoolExecutor(WORKERS, _POOL) as pool:
            futures = [pool.submit(copy_context().run, task) for task in tasks]
            while not all(future.done() for future in futures):
                with self.interruptible():
                    if stop is not None and self.spent:
                        stop() if callable(stop) else stop.fill(True)
                    if self.elapsed > self._shared.last_line + _SILENT_SECONDS:
                        self.say("working", often=True)
                    wait(futures, timeout=0.05)
            return [future.result() for future in futures]
