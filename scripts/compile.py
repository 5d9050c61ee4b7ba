"""Compile every kernel into Numba's cache, on two processes, so that no time limit pays for it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import feederlab as fl
from feederlab.bounds.ascent import rising_bounds
from feederlab.bounds.loads_only import LoadsOnly
from feederlab.grid.grid import Grid
from feederlab.powerflow.state import solve_state

QUIET = {"time_limit": 600, "progress": False}


def reconfiguration():
    for method in ("search", "exhaustive"):
        fl.reconfigure("ferreira_s4", method=method, **QUIET)
    fl.restore("baran33", ["6"], v_min_pu=0.93, method="search", **QUIET)
    fl.schedule("standin_santos51", method="search", **QUIET)
    case = fl.load_case("baran33")
    fl.RepeatedFlow(case).solve()
    fl.schedule(case, max_operations=0, **QUIET)
    grid = Grid.from_case(case)
    next(rising_bounds(LoadsOnly.of(grid), solve_state(grid, grid.closed), np.zeros(1, dtype=bool)))


def planning():
    fl.reconfigure("baran33", method="yun", gap=1, parameters={"renewals": 0}, **QUIET)
    fl.shed_load("ferreira_s4", method="search", **QUIET)
    case = fl.load_case("hooshmand33")
    day = case.profiles.iloc[:2]
    fl.site(case.replace(profiles=day), method="search", **QUIET)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for future in [pool.submit(reconfiguration), pool.submit(planning)]:
            future.result()
