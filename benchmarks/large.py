"""The default on networks too large to prove.

One call of `reconfigure` each, on shuffled rows, since each runs to its limit. The synthetic
network is `synthetic_feeder(10_000)`, which stands for no real one.
"""

from harness import available, percent, rounded, shuffled, timed

import feederlab as fl


def measure():
    runs = [(case, limit) for case in available(["bernal417"]) for limit in (60, 600)]
    for case, limit in [*runs, (fl.synthetic_feeder(10_000), 60)]:
        result, seconds = timed(fl.reconfigure, shuffled(case, 0), time_limit=limit, progress=False)
        yield {
            "network": case.name,
            "limit, s": limit,
            "took, s": rounded(seconds),
            "loss, kW": result.loss_kw,
            "bound, kW": result.lower_bound_kw,
            "gap, %": percent(result.gap),
            "violations": len(result.violations),
        }
