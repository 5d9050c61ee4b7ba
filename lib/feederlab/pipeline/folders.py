"""Make sure of a destination before work is spent on it."""

from __future__ import annotations

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import InputError


def writable_folder(name: str | Path) -> Path:
    """The folder, once a file has been written there on trial. Nothing is left behind."""
    name = checked_path("output folder", name)
    folder = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on "~name")
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError:
        raise InputError(f"{folder}: is a file, not a folder") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
    return folder
