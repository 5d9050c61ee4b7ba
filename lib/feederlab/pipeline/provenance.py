"""Hashes and versions, which say what a run was made from."""

from __future__ import annotations

import hashlib
import json
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from feederlab import __version__
from feederlab.io.bundled import bundled

_PACKAGES = ("cvxpy", "highspy", "pyscipopt", "clarabel", "mosek", "numba", "numpy", "pandas")
_LIBRARY = Path(__file__).parents[1]
_PRESENTING = ("cli", "pipeline", "views", "explorer")


def digest(value: object) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()


def _of_files(paths: Iterable[Path]) -> str:
    return digest([digest(path.read_bytes()) for path in sorted(paths)])


@cache
def fingerprint() -> str:
    """Of the code that computes, and the bundled cases. Saved work holds while it is the same."""
    code = [
        p for p in _LIBRARY.glob("*/**/*.py") if p.relative_to(_LIBRARY).parts[0] not in _PRESENTING
    ]
    return _of_files([*code, *bundled("cases").glob("*/*.csv")])[:16]


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "feederlab": __version__, "code": fingerprint()}
    for name in (*_PACKAGES, "papermill"):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found
