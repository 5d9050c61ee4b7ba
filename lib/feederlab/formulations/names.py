"""The formulations by name. Each is imported when it is first asked for."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feederlab.formulations.base import Formulation

FORMULATIONS = ("tight", "textbook")


def formulation_class(name: str) -> type[Formulation]:
    return getattr(import_module(f"feederlab.formulations.{name}"), name.capitalize())
