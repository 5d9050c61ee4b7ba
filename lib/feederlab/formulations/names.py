"""The formulations by name. Each is imported when it is first asked for."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from feederlab.basics.checks import checked_choice

if TYPE_CHECKING:
    from feederlab.modeling.formulation import Formulation

FORMULATIONS = (
    "tight",
    "textbook",
    "ferreira",
    "franco",
    "hooshmand",
    "santos",
    "yun",
    "lindist3flow",
)


def formulation_class(given: object, what: str = "formulation") -> type[Formulation]:
    """The class of this name, or a subclass of `Formulation` itself."""
    from feederlab.modeling.formulation import Formulation

    if isinstance(given, type) and issubclass(given, Formulation):
        return given
    name = checked_choice(what, given, FORMULATIONS)
    members = vars(import_module(f"feederlab.formulations.{name}"))
    return next(v for k, v in members.items() if k.lower() == name and isinstance(v, type))
