"""A year of quarter hours on SimBench's grids, beside pandapower's time series.

Ours is one call of `schedule(net, max_operations=0)` in a process of its own, which chooses the
topology, checks every period by AC power flow and bounds the loss. Its memory is that process's
peak, with the network loaded. pandapower's `run_timeseries` only evaluates the present topology. It
is timed on a week, and that time is scaled to the periods of the row. The shorter spans use
`method="search"`, since the bound takes whatever time it is given.
"""

import multiprocessing
import pickle
import resource
from concurrent.futures import ProcessPoolExecutor

from harness import percent, rounded, timed

import feederlab as fl

GRIDS = ("1-MV-semiurb--0-sw", "1-MV-rural--0-sw", "1-MV-comm--0-sw")
YEAR, WEEK = 35_136, 672


def ours(pickled, periods, options):
    net = pickle.loads(pickled)
    end = net.profiles["load"].time[periods - 1]
    result, seconds = timed(fl.schedule, net, end=end, progress=False, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return result.objective, result.gap, result.metrics["operations"], seconds, peak


def theirs(net):
    import simbench
    from pandapower.timeseries import OutputWriter, run_timeseries

    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    simbench.apply_const_controllers(net, values)
    for steps in (range(2), range(WEEK)):  # The first run compiles.
        OutputWriter(net, steps, log_variables=[("res_line", "i_ka"), ("res_bus", "vm_pu")])
        seconds = timed(run_timeseries, net, steps, verbose=False)[1]
    return seconds / WEEK


def measure():
    import simbench

    fixed = {"max_operations": 0}
    for name in GRIDS:
        net = simbench.get_simbench_net(name)
        pickled, per_period, runs = pickle.dumps(net), theirs(net), [(YEAR, fixed)]
        if name == GRIDS[0]:
            runs += [(YEAR, {"max_operations": 4})]
            runs += [(YEAR // share, fixed | {"method": "search"}) for share in (16, 4, 1)]
        for periods, options in runs:
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                kwh, gap, moved, seconds, peak = pool.submit(
                    ours, pickled, periods, options
                ).result()
            yield {
                "grid": name,
                "periods": periods,
                "method": options.get("method", "auto"),
                "operations": f"{moved} of {options['max_operations']}",
                "loss, MWh": kwh / 1000,
                "gap, %": percent(gap),
                "ours, s": rounded(seconds),
                "ours, GB": rounded(peak, 2),
                "pandapower, s": rounded(per_period * periods),
                "times faster": rounded(per_period * periods / seconds, 2),
            }
