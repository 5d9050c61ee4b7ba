"""The formulations by name. Each is imported when it is first asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import TYPE_CHECKING, Any

from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid

if TYPE_CHECKING:
    from feederlab.formulations.base import Formulation

FORMULATIONS = ("tight", "textbook", "ferreira", "franco", "yun")


def formulate(
    name: str, grid: Grid, parameters: Mapping[str, Any] | None = None, *more: Any
) -> Formulation:
    kind = getattr(import_module(f"feederlab.formulations.{name}"), name.capitalize())
    known = [field.name for field in fields(kind.options)] if kind.options else []
    if unknown := [key for key in parameters or {} if key not in known]:
        raise InputError(
            f"{name} has no parameter {unknown[0]!r}; it has {', '.join(known) or 'none'}"
        )
    return kind(grid, *more, **parameters or {})
