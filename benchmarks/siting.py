"""The default of `site` against Hooshmand's whole model.

The least procurement cost on `hooshmand33`, one run each. The whole model runs in SCIP for ten
times as long as the default took. An empty cell means that it found no design, or no bound.
"""

from harness import rounded, timed

import feederlab as fl


def measure():
    ours = timed(fl.site, "hooshmand33", progress=False)
    options = {"method": "hooshmand", "solver": "SCIP", "time_limit": 10 * ours[1]}
    whole = timed(fl.site, "hooshmand33", progress=False, **options)
    for name, (result, seconds) in {"default": ours, "whole model": whole}.items():
        yield {
            "method": name,
            "seconds": rounded(seconds),
            "cost, $": result.objective,
            "bound, $": result.bound,
        }
