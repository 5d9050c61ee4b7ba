"""Unbalanced circuits, beside a plain loop that compiles the circuit for each state.

Ours is the default call on a loaded case, with limits of 0.5 and 1.5 pu for reconfiguration.
The loop has the engine in its own process, and is given the states that our call checked: at most
ten of them, with its time scaled to all. A restoration is the median over five faulted switches
or lines, and the N-1 table has every branch. Circuits other than `ieee123` are the master files in
`FEEDERLAB_BENCH_CIRCUITS`, between path separators.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from harness import rounded, timed

import feederlab as fl
from feederlab.grid.phases import PhaseGrid
from feederlab.io.opendss.engine import engine_for

MASTERS = [Path(__file__).parents[1] / "cases/ieee123/ieee123.dss"]
MASTERS += map(Path, filter(None, os.environ.get("FEEDERLAB_BENCH_CIRCUITS", "").split(os.pathsep)))


def plain_loop(master, states):
    """The seconds for one state."""
    import opendssdirect as dss

    def solve(commands):
        try:
            for command in (f'Redirect "{master}"', "Set MaxIterations=100", *commands, "Solve"):
                dss.Text.Command(command)
        except dss.DSSException:  # Controls that do not settle.
            return None
        return dss.Circuit.Losses(), dss.Circuit.AllBusMagPu()

    dss.Basic.AllowChangeDir(False)
    return np.mean([timed(solve, commands)[1] for commands in states])


def measure():
    warnings.simplefilter("ignore", fl.CaseWarning)
    for master in MASTERS:
        case, loading = timed(fl.load_case, master)
        result, seconds = timed(fl.reconfigure, case, v_min_pu=0.5, v_max_pu=1.5, progress=False)
        count = result.metrics["states_checked"]
        loop = count * plain_loop(master, list(engine_for(case.circuit)._solved)[:10])
        grid = PhaseGrid(case)
        primary = case.branches.index[grid.closed & (grid.wiring.level_kv[grid.wiring.end] > 1)]
        faults = np.random.default_rng(0).choice(primary, 5, replace=False)
        restored = [timed(fl.restore, case, [name], progress=False) for name in faults]
        small = len(case.buses) < 1000
        yield {
            "circuit": case.name,
            "loading, s": rounded(loading),
            "present, kW": result.initial_loss_kw,
            "best, kW": result.loss_kw,
            "status": result.status,
            "states": count,
            "ours, s": rounded(seconds),
            "loop, s": rounded(loop),
            "times faster": rounded(loop / seconds, 2),
            "restoration, s": rounded(np.median([took for _, took in restored])),
            "slowest, s": rounded(max(took for _, took in restored)),
            "proved": f"{sum(each.status == 'optimal' for each, _ in restored)} of 5",
            "N-1, s": rounded(timed(fl.n_minus_one, case, progress=False)[1]) if small else None,
        }
