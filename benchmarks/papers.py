"""The default against the formulations of Ferreira, Franco and Yun.

Ours is the whole default call, bound included: the median of three seeds, each on another order of
the rows. `search` is the part of it that finds the answer. The paper's MILP runs once, on its
default solver, for 11 times our time or 15 s if that is more; "over" marks one that had not
finished then. Objectives are by AC power flow, ours the worst of the three. `standin_yun13` is a
stand-in network.
"""

import pandas as pd
from harness import available, repeated, rounded, timed

import feederlab as fl


def thesis_cases():
    for number in (1, 2, 3, 4):
        yield f"S{number}", fl.reconfigure, fl.load_case(f"ferreira_s{number}"), {}
    s5, s6, s7, s8, s9 = (fl.load_case(f"ferreira_s{number}") for number in range(5, 10))
    for approach in ("i", "ii", "iii"):
        yield f"S5 ({approach})", fl.shed_load, s5, {"connectivity": approach}
    yield "S6", fl.connect_generators, s6, {}
    yield "S7 radial", fl.dispatch, s7, {}
    yield "S7 meshed", fl.dispatch, s7, {"radial": False}
    yield "S8", fl.expand, s8, {}
    yield "S9", fl.control_voltage, s9, {}
    for name, z, i in (("all-P", 0, 0), ("all-I", 0, 1), ("all-Z", 1, 0)):
        buses = s9.buses.assign(p_z_share=z, q_z_share=z, p_i_share=i, q_i_share=i)
        yield f"S9 {name}", fl.control_voltage, s9.replace(buses=buses), {}
    banks = {"candidate": ["a", "b", "c"], "kind": "capacitor", "bus": [5, 11, 31], "q_kvar": 200}
    yield "S9 capacitors", fl.control_voltage, s9.replace(candidates=pd.DataFrame(banks)), {}


def cases():
    for row in thesis_cases():
        yield "ferreira", *row
    for method, first in (("franco", "chiang69"), ("yun", "standin_yun13")):
        for case in available([first, "baran33", "mantovani136"]):
            yield method, case.name, fl.reconfigure, case, {}


def measure():
    for method, label, study, case, options in cases():
        results, ours = repeated(study, case, **options)
        _, searching = repeated(study, case, method="search", **options)
        limit = max(11 * ours, 15)
        paper, seconds = timed(
            study, case, method=method, time_limit=limit, progress=False, **options
        )
        over = "over " * (paper.metrics.get("model_status") != "optimal")
        yield {
            "paper": method,
            "case": label,
            "objective": paper.objective_name,
            "paper's": paper.objective,
            "ours": max(result.objective for result in results),
            "paper's, s": rounded(seconds),
            "ours, s": rounded(ours),
            "times faster": f"{over}{seconds / ours:.1f}",
            "search alone": f"{over}{seconds / searching:.0f}",
        }
