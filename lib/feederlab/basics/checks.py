"""Checks of the options that users pass."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import wraps
from numbers import Real
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from feederlab.basics.errors import InputError

T = TypeVar("T")
P = ParamSpec("P")


def checked_number(
    name: str, value: object, low: float = 0, high: float = np.inf, *, above_low: bool = False
) -> float:
    """An option's value, or an error that says what it may be."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not low <= number <= high or (above_low and number == low):
        upper = f" and at most {high:g}" if np.isfinite(high) else ""
        raise InputError(
            f"{name} must be {'above' if above_low else 'at least'} {low:g}{upper}: {value}"
        )
    return number


def checked_count(name: str, value: object, low: int = 0) -> int:
    if not checked_number(name, value, low).is_integer():
        raise InputError(f"{name} must be a whole number: {value}")
    return int(value)  # type: ignore[call-overload]


def checked_choice(name: str, value: object, choices: Collection[str]) -> str:
    if str(value).lower() not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return str(value).lower()


def checked_flag(name: str, value: object) -> bool:
    """Text is refused, since Python takes "False" for true."""
    if not isinstance(value, Real | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def checked_progress(value: object) -> bool:
    """Of a call whose progress is only on or off. None is off."""
    return value is not None and checked_flag("progress", value)


def checked_type(name: str, value: object, kind: type[T], wanted: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {_shown(value)}")
    return value


def checked_list(name: str, value: object) -> list[Any]:
    """One text is a list of itself, and not of its letters."""
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"{name} must be a list, not {_shown(value)}")
    return list(value)


def checked_mapping(name: str, value: object) -> dict[str, Any]:
    """None is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a dict of values by name, not {_shown(value)}")
    return dict(value)


def checked_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(f"{name} must be a path, not {_shown(value)}")
    if not os.fsdecode(value).strip():
        raise InputError(f"no {name} given: the name is empty")
    return Path(os.fsdecode(value))


class UnknownOption(InputError, TypeError):
    pass


def named_options(function: Callable[P, T]) -> Callable[P, T]:
    """Answer a misspelt keyword with a message for the user, as any other bad argument is."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        check_names(function.__name__, options, known)
        return function(*args, **options)

    return checked


def check_names(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in (name for name in given if name not in known):
        close = "".join(f"; did you mean {each!r}?" for each in get_close_matches(name, known, 1))
        raise UnknownOption(f"{owner} has no option {name!r}{close}")


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"
