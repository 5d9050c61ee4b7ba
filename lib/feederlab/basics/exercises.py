"""Check a student's answer without giving the solution away."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from feederlab.basics.checks import checked_number, checked_type


def check_answer(answer: object, solution: object, tolerance: float = 0.01) -> None:
    """Print whether an exercise's answer is right.

    A number may be off by the share `tolerance`. Identifiers may come in any order, as text or
    as numbers. None is no answer yet.
    """
    checked_number("tolerance", tolerance)
    right = _names("solution", solution)
    given = None if answer is None else _names("answer", answer)
    if answer is None:
        verdict = "Put your answer in place of None, and run this cell again."
    elif isinstance(solution, Real) and not isinstance(solution, bool):
        if not isinstance(answer, Real):
            verdict = "The answer is a number."
        elif math.isclose(float(answer), float(solution), rel_tol=tolerance):
            verdict = "Right."
        else:
            verdict = (
                f"Not yet: that is too {'low' if float(answer) < float(solution) else 'high'}."
            )
    else:
        verdict = "Right." if given == right else "Not yet."
    print(verdict)


def _names(argument: str, given: Any) -> set[str]:
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for item in items:
        if not isinstance(item, Real | np.generic):
            checked_type(argument, item, str, "a number, a name or a list of them")
    return {str(item).lower() for item in items}
