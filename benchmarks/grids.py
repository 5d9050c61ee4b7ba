"""The default on grids with generation, against the textbook model.

Our calls have 60 s and ask for a gap of 0.1%. A row is the median of its seeds, each on another
order of the rows. There are three, but `FEEDERLAB_BENCH_SEEDS` sets fewer for the rows that take
over 15 s. `textbook` runs once, in SCIP, for as long as ours took or 10 s if that is more. An empty
cell means no answer or no bound. The SimBench grids are at nominal power, and the day is
21 January. The 1066-bus network is a stand-in.
"""

import os

import numpy as np
import pandas as pd
from harness import available, percent, rounded, shuffled, timed

import feederlab as fl

SEEDS = int(os.environ.get("FEEDERLAB_BENCH_SEEDS", 3))
SIMBENCH = [
    f"1-MV-{kind}--{k}-sw" for kind in ("rural", "semiurb", "comm", "urban") for k in range(3)
]
GENERATORS = {
    "chiang69": (0.94, [59]),
    "mantovani136": (0.95, [56, 97]),
    "bernal417": (0.95, [51, 158, 236, 282, 301, 363]),
}


def with_generators(case):
    """At the buses, and with the limits, of Franco's cases."""
    lowest, buses = GENERATORS[case.name]
    units = {"generator": buses, "bus": buses, "p_kw": 0, "p_max_kw": 4000}
    units |= {"q_min_kvar": 0, "q_max_kvar": 1000, "power_factor_min": 0.95}
    return case.with_limits(lowest, 1.0).replace(generators=pd.DataFrame(units))


def studies():
    import pandapower.networks
    import simbench

    for scenario in ("load", "generation"):
        yield (
            f"mv_oberrhein, {scenario}",
            fl.reconfigure,
            pandapower.networks.mv_oberrhein(scenario),
            {},
        )
    for name in SIMBENCH:
        yield name, fl.reconfigure, simbench.get_simbench_net(name), {}
    day = {"start": "2016-01-21", "end": "2016-01-21", "max_operations": 4}
    yield f"{SIMBENCH[0]}, a day", fl.schedule, simbench.get_simbench_net(SIMBENCH[0]), day
    for case in available(GENERATORS):
        yield f"{case.name} with generators", fl.reconfigure, with_generators(case), {}
    yield "ferreira_s6", fl.connect_generators, "ferreira_s6", {}
    large = fl.synthetic_feeder(1066, ties=100, generators=44, capacitors=30, seed=0)
    yield "1066-bus stand-in", fl.reconfigure, large, {}


def measure():
    for name, study, source, options in studies():
        case, options = fl.load_case(source), options | {"gap": 1e-3}
        results, times = [], []
        while len(times) < (SEEDS if times and times[0] > 15 else 3):
            seed = len(times)
            result, took = timed(study, shuffled(case, seed), seed=seed, progress=False, **options)
            results.append(result)
            times.append(took)
        gaps, seconds = [result.gap for result in results], np.median(times)
        options |= {"method": "textbook", "solver": "SCIP", "time_limit": max(seconds, 10)}
        baseline = study(shuffled(case, 0), progress=False, **options)
        yield {
            "network": name,
            "seeds": len(results),
            "status": ", ".join(sorted({result.status for result in results})),
            "objective": results[0].objective,
            "gap, %": None if None in gaps else percent(np.median(gaps)),
            "seconds": rounded(seconds),
            "textbook's objective": baseline.objective,
            "textbook's gap, %": percent(baseline.gap),
        }
