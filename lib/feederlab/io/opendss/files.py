"""Find and read the files that a script names, as it would on Windows."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from feederlab.io.text import marked_encoding, read_bytes, refusal


def find(name: str, folder: Path) -> Path | None:
    """In any letter case, and with either slash. Of a path from another machine, the longest end
    that is in `folder` counts. A network path is never followed."""
    name = name.strip().replace("\\", "/")
    parts = [part for part in name.split("/") if part not in ("", ".")]
    rooted = bool(re.match(r"/|[A-Za-z]:", name))
    with suppress(OSError, ValueError):
        if (
            rooted
            and not name.startswith("//")
            and Path(name).is_absolute()
            and Path(name).exists()
        ):
            return Path(name)
        for first in range(len(parts)) if rooted else (0,):
            if found := _descend(folder, parts[first:]):
                return found
    return None


def _descend(path: Path, parts: list[str]) -> Path | None:
    for part in parts:
        if ":" in part or not path.is_dir():
            return None
        if not (path / part).exists():
            same = sorted(each.name for each in path.iterdir() if each.name.lower() == part.lower())
            if not same:
                return None
            part = same[0]
        path = Path(os.path.normpath(path / part))
    return path


def script_text(path: Path) -> str:
    """Bytes that are no UTF-8 are read as Western European, and mostly stand in comments."""
    data = read_bytes(path)
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise refusal(path, "is binary, not an OpenDSS script")
    return text.lstrip("\ufeff")


def coordinates(text: str) -> tuple[dict[str, tuple[float, float]], int]:
    """By bus, and the number of lines that are neither coordinates nor comments."""
    found, unread = {}, 0
    for line in text.splitlines():
        cells = re.split(r"[\s,;]+", re.split("!|//", line)[0].replace('"', "").strip())
        try:
            found[cells[0].lower()] = float(cells[1]), float(cells[2])
        except (IndexError, ValueError):
            unread += any(cells)
    return found, unread
