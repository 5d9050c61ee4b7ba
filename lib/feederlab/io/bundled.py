"""Where the cases and notebooks that ship with the package are."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled(kind: Literal["cases", "notebooks"]) -> Path:
    """The folder inside an installed wheel, or else at the top of the checkout."""
    packaged = _PACKAGE / "_bundled" / kind
    return packaged if packaged.is_dir() else _PACKAGE.parent.parent / kind
