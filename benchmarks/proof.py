"""The default's proof against the textbook model.

Both prove the least loss to 0.01%. Ours is the median of three seeds, each on another order of the
rows. `textbook` runs in SCIP for 20 times that, or 30 s if that is more. Where it finishes, its
time is a median too.
"""

import numpy as np
from harness import available, percent, repeated, rounded, shuffled, timed

import feederlab as fl


def textbook(case, limit):
    """Its last result, and its median time."""
    times = []
    for seed in range(3):
        options = {"method": "textbook", "solver": "SCIP", "seed": seed, "time_limit": limit}
        result, seconds = timed(fl.reconfigure, shuffled(case, seed), progress=False, **options)
        times.append(seconds)
        if result.status != "optimal":
            break
    return result, np.median(times)


def measure():
    for case in available(["baran33", "chiang69", "zhang118", "mantovani136"]):
        results, ours = repeated(fl.reconfigure, case)
        baseline, seconds = textbook(case, max(20 * ours, 30))
        yield {
            "feeder": case.name,
            "ours, kW": max(result.loss_kw for result in results),
            "proved": f"{sum(result.status == 'optimal' for result in results)} of {len(results)}",
            "ours, s": rounded(ours),
            "textbook, s": rounded(seconds),
            "textbook, kW": baseline.loss_kw,
            "textbook's gap, %": percent(baseline.gap),
            "times faster": f"{'over ' * (baseline.status != 'optimal')}{seconds / ours:.0f}",
        }
