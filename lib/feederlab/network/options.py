"""Checks of the options that users pass."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Real

import numpy as np

from feederlab.network.errors import InputError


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
