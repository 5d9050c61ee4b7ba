"""The default against Yun's multi-step MILP, on the 1066-bus stand-in.

The network is `synthetic_feeder(1066, ties=100, generators=44, capacitors=30)`, which stands in for
the paper's unpublished one. The most load is served without any substation. The MILP runs once, for
at most 120 s, in HiGHS for the loss and in SCIP for the load, for which HiGHS finds nothing. The
default then gets a twentieth of the time that the MILP took; its figures are medians of three
seeds, each on another order of the rows. Objectives are by AC power flow.
"""

import numpy as np
from harness import percent, repeated, rounded, timed

import feederlab as fl


def measure():
    case = fl.synthetic_feeder(1066, ties=100, generators=44, capacitors=30)
    blackout = {"outages": [f"source:{bus}" for bus in case.buses.index[case.buses.is_source]]}
    for scheme, study, options in (
        ("least loss", fl.reconfigure, {"solver": "HIGHS"}),
        ("most load", fl.restore, {"solver": "SCIP"} | blackout),
    ):
        paper, seconds = timed(
            study, case, method="yun", time_limit=120, gap=1e-3, progress=False, **options
        )
        results, ours = repeated(study, case, time_limit=seconds / 20, **options)
        yield {
            "scheme": scheme,
            "MILP, s": rounded(seconds),
            "ours, s": rounded(ours),
            "MILP, kW": paper.objective,
            "ours, kW": np.median([result.objective for result in results]),
            "our gap, %": percent(np.median([result.gap for result in results])),
        }
