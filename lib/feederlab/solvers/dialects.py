"""What the solvers behind CVXPY's interfaces call their options, and where they keep a bound."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from feederlab.solvers.program import Request


@dataclass(frozen=True)
class Dialect:
    """A name is empty where the solver has no such option."""

    seconds: str = ""
    milliseconds: str = ""
    gap: str = ""
    seed: str = ""
    no_presolve: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    wrapped: Callable[[dict[str, Any]], dict[str, Any]] = dict
    """The options as CVXPY's interface takes them."""
    known: Callable[[], Collection[str]] | None = None
    """Every option, for a solver that would pass over a wrong one in silence."""
    integer_only: Collection[str] = ()
    bound: Callable[[Any], float | None] | None = None
    """The bound of branch and bound, from the interface's raw result."""
    raise_hidden: Callable[[Any], object] | None = None
    """Raises the error that kept the solver from starting, for an interface that swallows it."""

    def options(
        self, request: Request, seconds: float, integers: bool, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        seconds = min(max(seconds, 1e-3), 2e6)
        ours = {
            self.seconds: seconds,
            self.milliseconds: int(1000 * seconds),
            self.gap if integers else "": request.gap,
            self.seed: request.seed % 2_000_000_000,
        }
        merged = {
            **self.defaults,
            **ours,
            **given,
            **({} if request.presolve else self.no_presolve),
        }
        unused = {"", *(() if integers else self.integer_only)}
        return self.wrapped({name: value for name, value in merged.items() if name not in unused})


def _cplex_bound(raw: Any) -> float | None:
    solution = raw["model"].solution
    state = solution.status
    sound = (
        *(state.MIP_optimal, state.optimal_tolerance, state.solution_limit),
        *(state.MIP_time_limit_feasible, state.MIP_time_limit_infeasible),
        *(state.node_limit_feasible, state.node_limit_infeasible),
    )
    return solution.MIP.get_best_objective() if solution.get_status() in sound else None


def _copt_bound(raw: Any) -> float | None:
    model, state = raw["model"], import_module("coptpy").COPT
    return (
        model.bestbnd if model.status in (state.OPTIMAL, state.TIMEOUT, state.NODELIMIT) else None
    )


_SCIPY = ("disp", "presolve", "time_limit", "mip_rel_gap", "node_limit")
_CVXOPT = ("max_iters", "abstol", "reltol", "feastol", "refinement", "kktsolver")
_GLPK = (
    *("msg_lev", "meth", "pricing", "r_test", "tol_bnd", "tol_dj", "tol_piv", "it_lim", "tm_lim"),
    *("out_frq", "out_dly", "presolve", "br_tech", "bt_tech", "pp_tech", "tol_int", "tol_obj"),
    *("mip_gap", "mir_cuts", "gmi_cuts", "cov_cuts", "clq_cuts", "fp_heur", "ps_heur", "binarize"),
)
_ACCURATE = {"eps_abs": 1e-7, "eps_rel": 1e-7}
"""First-order solvers would else stop too early for their optimum to serve as a bound."""

DIALECTS = {
    "CBC": Dialect("maximumSeconds", gap="allowableFractionGap"),
    "COPT": Dialect(
        "TimeLimit",
        gap="RelGap",
        no_presolve={"Presolve": 0},
        defaults={"AbsGap": 1e-9},
        bound=_copt_bound,
        raise_hidden=lambda raw: raw["model"].status or raw["model"].solve(),
    ),
    "CPLEX": Dialect(
        "timelimit",
        gap="mip.tolerances.mipgap",
        seed="randomseed",
        no_presolve={"preprocessing.presolve": 0},
        defaults={"mip.tolerances.absmipgap": 1e-9},
        wrapped=lambda options: {"cplex_params": options},
        bound=_cplex_bound,
        raise_hidden=lambda raw: raw["model"].solution.get_status() or raw["model"].solve(),
    ),
    "CVXOPT": Dialect(known=lambda: _CVXOPT),
    "GLOP": Dialect("time_limit_sec"),
    "GLPK": Dialect(milliseconds="tm_lim", known=lambda: _GLPK),
    "GLPK_MI": Dialect(milliseconds="tm_lim", gap="mip_gap", known=lambda: _GLPK),
    "OSQP": Dialect("time_limit", defaults={**_ACCURATE, "max_iter": 1_000_000}),
    "PDLP": Dialect("time_limit_sec"),
    "SCIPY": Dialect(
        "time_limit",
        gap="mip_rel_gap",
        no_presolve={"presolve": False},
        wrapped=lambda options: {"scipy_options": options},
        known=lambda: _SCIPY,
        integer_only=("node_limit",),
        bound=lambda raw: raw.get("mip_dual_bound") if raw.status in (0, 1) else None,
    ),
    "SCS": Dialect("time_limit_secs", defaults=_ACCURATE),
    "XPRESS": Dialect(
        "timelimit",
        gap="miprelstop",
        seed="randomseed",
        no_presolve={"presolve": 0},
        known=lambda: import_module("xpress").controls.__dict__,
    ),
}
