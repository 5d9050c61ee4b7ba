"""What a command prints: its answer on standard output, all else on standard error."""

from __future__ import annotations

import ctypes
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from enum import IntEnum
from typing import Any, TextIO

from feederlab.basics.errors import CaseWarning

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Exit(IntEnum):
    ANSWER = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_ANSWER = 3
    INTERRUPTED = 130


class _Terminal(io.TextIOBase):
    """A stream that spells out what it cannot show, and outlives its reader."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.fault: OSError | None = None

    def write(self, text: str) -> int:
        if self.stream is None:
            return len(text)
        encoding = self.stream.encoding or "utf-8"
        shown = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
        try:
            self.stream.write(shown.encode(encoding, "backslashreplace").decode(encoding))
            self.stream.flush()
        except OSError as error:
            self.fault = None if isinstance(error, BrokenPipeError) else error
            # Python flushes again at exit, and would fail again.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self.stream.fileno())
        return len(text)


class Console:
    """Made by `open_console`."""

    def __init__(self, as_json: bool) -> None:
        self.out, self.err = _Terminal(sys.stdout), _Terminal(sys.stderr)
        self._as_json = as_json
        self._answered = False

    def answer(self, text: str, figures: dict[str, Any]) -> None:
        """Print the text or, with `--json`, the figures."""
        self.out.write((json.dumps(figures, allow_nan=False) if self._as_json else text) + "\n")
        self._answered = True

    def note(self, text: str) -> None:
        self.err.write(text + "\n")

    def fail(self, message: str, **details: Any) -> None:
        """Report an error, also as the JSON object if none has been printed."""
        self.note(f"feederlab: error: {message}")
        if self._as_json and not self._answered:
            self.answer("", {"status": "error", "error": message, **details})

    def warn(self, message: Warning | str, *_: object, **__: object) -> None:
        self.note("feederlab: warning: " + " ".join(str(message).splitlines()))

    @contextmanager
    def working(self) -> Iterator[None]:
        """Send whatever libraries print, compiled ones included, to standard error."""
        stream = self.out.stream
        with redirect_stdout(self.err):
            if sys.__stdout__ is None or sys.__stderr__ is None or stream is not sys.__stdout__:
                yield
                return
            with os.fdopen(os.dup(1), "w", encoding=sys.__stdout__.encoding) as kept:
                self.out.stream = kept
                os.dup2(2, 1)
                try:
                    yield
                finally:
                    if os.name == "posix":
                        ctypes.CDLL(None).fflush(None)
                    os.dup2(kept.fileno(), 1)
                    self.out.stream = stream


@contextmanager
def open_console(as_json: bool) -> Iterator[Console]:
    """Take over the standard streams and the display of warnings."""
    console = Console(as_json)
    with warnings.catch_warnings(), redirect_stdout(console.out), redirect_stderr(console.err):
        warnings.simplefilter("default", CaseWarning)
        warnings.showwarning = console.warn
        yield console
    if fault := console.out.fault:
        console.note(f"feederlab: error: standard output cannot be written: {fault.strerror}")
        raise SystemExit(Exit.FAILED)
