"""Growth with the size of the network.

On `synthetic_feeder(buses)`, which has a tie for every 20 buses and stands for no real network.
Times are medians of three seeds, each on another order of the rows. Memory is the peak that a step
allocates, traced in a run of its own; the last row has the whole process's peak. Plain branch
exchange makes every single exchange that lowers the AC loss, until none is left.
"""

import re
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from harness import rounded, shuffled, timed

import feederlab as fl
from feederlab.grid.grid import Grid
from feederlab.powerflow.sweep import pack
from feederlab.search.moves import anneal, rules_for
from feederlab.search.tree import new_tree

SIZES = (1000, 10_000, 100_000)


def branch_exchange(case):
    grid = Grid.from_case(case)
    packed, cold = pack(grid), np.zeros(1000)
    tree, rules = new_tree(packed, grid.closed), rules_for(grid, packed, None)
    _, loss = anneal(packed, tree, rules, cold, 1e6, 0.1, np.random.default_rng(0))
    return loss * grid.base_kva


def steps(case, folder, seed):
    fl.write_folder(case, folder)
    return {
        "reading": lambda: fl.load_case(folder),
        "validation": case.replace,
        "power flow": lambda: fl.power_flow(case),
        "search": lambda: fl.reconfigure(case, method="search", seed=seed, progress=False),
    }


def peak_mb(step):
    tracemalloc.start()
    step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_peak_mb():
    """On Linux. `getrusage` would count the parent's peak too."""
    if not (status := Path("/proc/self/status")).exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6


def at_size(buses):
    fl.reconfigure("baran33", method="search")
    network, rows = fl.synthetic_feeder(buses), []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            case = shuffled(network, seed)
            work = steps(case, f"{folder}/{seed}", seed)
            done = {name: timed(step) for name, step in work.items()}
            rows.append({f"{name}, s": seconds for name, (_, seconds) in done.items()})
            rows[-1] |= {"search, kW": done["search"][0].objective}
            rows[-1] |= {"plain branch exchange, kW": branch_exchange(case)}
        whole = process_peak_mb()
        memory = {f"{name}, MB": peak_mb(step) for name, step in work.items()}
    return pd.DataFrame(rows).median().to_dict() | memory | {"the process, MB": whole}


def measure():
    # A process for each size, so that each has its own peak.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(at_size, SIZES), SIZES)
    for name, values in table.items():
        is_loss = name.endswith("kW")
        row = {f"{n:,} buses": f"{v:.2f}" if is_loss else rounded(v) for n, v in values.items()}
        growth = None if is_loss else rounded((values / values.shift()).max())
        yield {"quantity": name} | row | {"most growth in a step": growth}
