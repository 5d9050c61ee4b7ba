"""What a study may decide beside the switches, and one such set of decisions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Freedom:
    """By bus, but for `curtailable`, which is by generator, and the capacitors."""

    optional: np.ndarray
    """May be left without supply."""
    sheddable: np.ndarray
    """Its load may be dropped while the bus keeps its supply."""
    forming: np.ndarray
    """May be the reference of an island."""
    curtailable: np.ndarray
    """May be disconnected while its bus keeps its supply."""
    capacitor_bus: np.ndarray
    capacitor: np.ndarray
    """What each optional capacitor draws at 1 pu."""
    radial: bool = True

    @classmethod
    def none(cls, n_bus: int, n_generator: int) -> Freedom:
        no_bus = np.zeros(n_bus, dtype=bool)
        no_generator = np.zeros(n_generator, dtype=bool)
        return cls(no_bus, no_bus, no_bus, no_generator, np.zeros(0, int), np.zeros(0, complex))

    def replace(self, **changes: Any) -> Freedom:
        return replace(self, **changes)


@dataclass(frozen=True)
class Choice:
    """Flags by branch, bus, generator, capacitor and bus."""

    closed: np.ndarray
    served: np.ndarray
    running: np.ndarray
    connected: np.ndarray
    roots: np.ndarray
    """Where a generator holds an island."""

    def replace(self, **changes: Any) -> Choice:
        return replace(self, **changes)

    @property
    def key(self) -> bytes:
        return np.concatenate(list(vars(self).values())).tobytes()
