"""The function that calls each solver, and what that solver can take."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC

from feederlab.basics.clock import Budget
from feederlab.solvers import generic
from feederlab.solvers.program import Answer, Cones, Program, Request

Backend = Callable[[Program, Request, Budget], Answer]

_MODULES = ("HIGHS", "SCIP", "CLARABEL", "MOSEK", "GUROBI")


def backend(name: str, options: Mapping[str, Any]) -> Backend:
    if name in _MODULES:
        return partial(import_module(f"feederlab.solvers.{name.lower()}").solve, options=options)
    return partial(generic.solve, name, options=options)


def installed(name: str) -> bool:
    return bool(generic.INTERFACES[name].is_installed())


def takes_integers(name: str) -> bool:
    return bool(generic.INTERFACES[name].MIP_CAPABLE)


def takes_cones(name: str, integers: bool) -> bool:
    interface = generic.INTERFACES[name]
    kinds = interface.SUPPORTED_CONSTRAINTS
    return SOC in (getattr(interface, "MI_SUPPORTED_CONSTRAINTS", kinds) if integers else kinds)


def try_out(name: str, options: Mapping[str, Any]) -> None:
    """Solve a tiny program, which raises an InputError if the licence or an option is refused.

    It has an integer and a cone if the solver takes them, since those may be licensed apart.
    """
    integers = takes_integers(name)
    program = Program(
        cost=np.array([1.0, -1.0, -1.0]),
        constant=0.0,
        low=np.zeros(3),
        high=np.full(3, 2.0),
        integer=np.array([False, integers, False]),
        rows=sp.csr_array(np.ones((1, 3))),
        row_low=np.array([-np.inf]),
        row_high=np.array([4.0]),
        cones=Cones(sp.eye_array(3, format="csr"), np.zeros(3), np.array([3])),
    )
    program = program if takes_cones(name, integers) else program.without_cones()
    backend(name, options)(program, Request(), Budget(10))
