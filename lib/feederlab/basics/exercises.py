"""Check a student's answer without giving the solution away."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real

from feederlab.basics.checks import checked_number


def check_answer(answer: object, solution: object, tolerance: float = 0.01) -> None:
    """Print whether an exercise's answer is right.

    A number may be off by the share `tolerance`. Identifiers may come in any order, as text or
    as numbers. None is no answer yet.
    """
    checked_number("tolerance", tolerance)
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
        verdict = "Right." if _names(answer) == _names(solution) else "Not yet."
    print(verdict)


def _names(given: object) -> set[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return {str(each).lower() for each in (given if several else [given])}  # type: ignore[attr-defined]
