"""Functions that Numba compiles, with a cache that follows their sources."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numba.core import caching, event

from feederlab.basics.clock import compiling


class _Keyed:
    """Numba's own key is the file of a function, which misses what it takes from other files."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._module = function.__module__

    def get_source_stamp(self) -> str:
        return _stamp(self._module)


_STAMPS: dict[str, str] = {}


def _stamp(name: str) -> str:
    """Of a module's source, and of the compiled functions and the constants that it imports."""
    if name not in _STAMPS:
        module = sys.modules[name]
        digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
        for key, value in sorted(vars(module).items()):
            owner = getattr(getattr(value, "py_func", value), "__module__", name)
            if hasattr(value, "py_func") and owner != name:
                digest.update(_stamp(owner).encode())
            elif isinstance(value, int | float | np.dtype):
                digest.update(f"{key}={value!r}".encode())
            elif isinstance(value, type) and issubclass(value, tuple):
                digest.update(repr(getattr(value, "_fields", ())).encode())
        _STAMPS[name] = digest.hexdigest()
    return _STAMPS[name]


class _Cache(caching.FunctionCache):
    """In `NUMBA_CACHE_DIR`, or else beside the sources, or else in the user's cache folder."""

    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = tuple(
            type(kind.__name__, (_Keyed, kind), {})
            for kind in caching.CacheImpl._locator_classes[:3]
        )


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `njit`, releasing the GIL. Without any folder to write to, nothing is kept."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


class _Watch(event.Listener):
    """Between the compiler's passes, it tells the user and takes an interrupt."""

    def on_start(self, started: Any) -> None:
        if str(started.data.get("module")).startswith("feederlab."):
            compiling()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _Watch())
