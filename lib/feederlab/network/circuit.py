"""The OpenDSS circuit behind an unbalanced case."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A script that needs no other file than `files`, which hold its curves' numbers."""

    script: str
    files: Mapping[str, bytes] = field(default_factory=dict)
    max_unbalance_percent: float | None = None

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(self.script.encode(errors="replace"))
        for name, data in sorted(self.files.items()):
            digest.update(f"{name} {len(data)}".encode() + data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<Circuit of {len(self.script.splitlines())} OpenDSS commands>"
