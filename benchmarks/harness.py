"""What the benchmarks share: timing, shuffling, and the report that each one writes."""

import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import feederlab as fl

PACKAGES = ("cvxpy", "highspy", "pyscipopt", "clarabel", "numba", "pandapower", "power-grid-model")


def timed(function, *args, **kwargs):
    """The function's value and the seconds that it took."""
    started = time.perf_counter()
    value = function(*args, **kwargs)
    return value, time.perf_counter() - started


def shuffled(case, seed):
    """The same network with its buses and branches in another order."""
    random = np.random.default_rng(seed)
    return case.replace(
        buses=case.buses.iloc[random.permutation(len(case.buses))],
        branches=case.branches.iloc[random.permutation(len(case.branches))],
    )


def available(names):
    """The cases that are installed, saying which are not."""
    for name in names:
        if name in fl.list_cases():
            yield fl.load_case(name)
        else:
            print(f"skipping {name}: get it with `feederlab fetch {name}`")


def hardware():
    processor = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        names = [line for line in listing.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def _cell(value):
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.6g}" if value < 1e6 else f"{value:.0f}"
    return "" if value is None else str(value)


def report(folder, name, method, rows):
    """Write `name.md`: the method, the table, the command and the hardware."""
    table = pd.DataFrame(rows)
    lines = [" | ".join(table.columns), " | ".join(["---"] * table.shape[1])]
    lines += [" | ".join(map(_cell, row)) for row in table.itertuples(index=False)]
    title, _, text = method.strip().partition("\n")
    page = "\n\n".join(
        [
            f"# {title.rstrip('.')}",
            text.strip(),
            "\n".join(f"| {line} |" for line in lines),
            f"Command: `make bench ONLY={name}`. Hardware: {hardware()}.\n",
        ]
    )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.md").write_text(page)
    print(page, flush=True)


def rounded(value, digits=3):
    """To significant digits, since timings have no more."""
    return float(f"{value:.{digits}g}")


def repeated(study, case, count=3, **options):
    """The results for so many seeds, each on another order of the rows, and their median time."""
    runs = [
        timed(study, shuffled(case, seed), seed=seed, progress=False, **options)
        for seed in range(count)
    ]
    return [result for result, _ in runs], float(np.median([seconds for _, seconds in runs]))


def warm_up():
    """Load the compiled code and the solvers, which no side should pay for."""
    for options in ({}, {"solver": "SCIP"}, {"solver": "HIGHS"}):
        fl.reconfigure("ferreira_s1", progress=False, **options)
    fl.shed_load("ferreira_s4", method="search", progress=False)


def percent(gap):
    return None if gap is None else rounded(100 * gap)
