"""Small networks for tests: seeded random ones, and ones written out by hand."""

import numpy as np
import pandas as pd
import pytest

import feederlab as fl

FEATURES = (
    "sources",
    "generation",
    "capacitors",
    "parallel",
    "ideal",
    "empty",
    "fixed",
    "zip",
    "charging",
    "taps",
    "voltage",
    "current",
    "capacity",
    "messy",
    "tiny",
)


def small_case(loads, lines, sources=("0",), **tables):
    """`loads` maps buses to kW; `lines` are (from, to, ohm, closed), numbered from 1."""
    buses = pd.DataFrame({"bus": list(loads), "base_kv": 10.0, "p_kw": list(loads.values())})
    buses = buses.assign(q_kvar=0.4 * buses.p_kw, is_source=buses.bus.isin(sources))
    branches = pd.DataFrame(lines, columns=["from_bus", "to_bus", "r_ohm", "closed"])
    branches = branches.assign(x_ohm=0.7 * branches.r_ohm, branch=range(1, len(lines) + 1))
    return fl.Case(buses, branches, **tables)


def random_case(seed, features=None, n_bus=None, n_tie=None):
    """A random network with these features, or with a random choice of them."""
    random = np.random.default_rng(seed)
    if features is None:
        features = [name for name in FEATURES if random.random() < 0.35]
    n = n_bus or int(random.integers(6, 11))
    n_source = 2 if "sources" in features else 1

    def some(count, share):
        return random.random(count) < share

    buses = pd.DataFrame({"bus": [f"b{i}" for i in range(n)], "base_kv": 10.0})
    buses["is_source"] = np.arange(n) < n_source
    buses["p_kw"] = random.uniform(50, 600, n) * ~buses.is_source
    if "empty" in features:
        buses["p_kw"] *= some(n, 0.5) | (np.arange(n) == n - 1)
    if "tiny" in features:
        buses["p_kw"] *= np.where(some(n, 0.5), 10 ** random.uniform(-7, -3, n), 1)
    buses["q_kvar"] = buses.p_kw * random.uniform(0.1, 0.7, n)
    if "sources" in features:
        buses["v_set_pu"] = random.uniform(0.99, 1.02, n)
    if "generation" in features:
        buses["p_kw"] -= some(n, 0.3) * random.uniform(300, 1500, n) * ~buses.is_source
    if "capacitors" in features:
        buses["shunt_kvar"] = some(n, 0.3) * -random.uniform(100, 900, n)
    if "zip" in features:
        for name in ("p_z_share", "p_i_share", "q_z_share", "q_i_share"):
            buses[name] = random.uniform(0, 0.5, n)

    ends = [(int(random.integers(max(0, i - 3), i)), i) for i in range(n_source, n)]
    n_tree = len(ends)
    while len(ends) < n_tree + (n_tie or 2 + seed % 3):
        ends.append(tuple(random.choice(n, 2, replace=False)))
    if "parallel" in features:
        ends.append(ends[random.integers(len(ends))])
    ends = [pair[::-1] if random.random() < 0.5 else pair for pair in ends]
    m = len(ends)
    branches = pd.DataFrame([(f"b{a}", f"b{b}") for a, b in ends], columns=["from_bus", "to_bus"])
    branches["branch"] = [f"l{i}" for i in range(m)]
    branches["r_ohm"], branches["x_ohm"] = random.uniform(0.1, 1.2, (2, m))
    branches["closed"] = np.arange(m) < n_tree
    branches["switchable"] = ~some(m, 0.25 * ("fixed" in features))
    if "messy" in features:
        branches["closed"] ^= some(m, 0.3) & branches.switchable
    ideal = some(m, 0.2 * ("ideal" in features)) & np.array([max(e) >= n_source for e in ends])
    branches.loc[ideal, ["r_ohm", "x_ohm"]] = 0.0
    if "charging" in features:
        branches["b_us"], branches["g_us"] = random.uniform(0, 900, m), random.uniform(0, 9, m)
        branches["open_end"] = random.choice(["both", "from", "to"], m)
    if "taps" in features:
        branches["tap"] = np.where(some(m, 0.3) & ~ideal, random.uniform(0.97, 1.03, m), 1)
    return _with_binding_limits(fl.Case(buses, branches, name=f"random{seed}"), features, random)


def _with_binding_limits(case, features, random):
    """Limits set just inside the best unlimited state, so that they change the answer."""
    from truth import enumerate_states

    if not {"voltage", "current", "capacity"} & set(features):
        return case
    best = min(enumerate_states(case), key=lambda state: state.loss_kw)
    buses, branches = case.buses.copy(), case.branches.copy()
    fed = np.flatnonzero(~buses.is_source)
    if "voltage" in features:
        low, high = random.choice(fed, 2, replace=False)
        buses.loc[buses.index[low], "v_min_pu"] = best.v[low] + 2e-4
        if random.random() < 0.5:
            buses.loc[buses.index[high], "v_max_pu"] = best.v[high] - 2e-4
    if "current" in features:
        branch = random.choice(np.flatnonzero(best.i_a > min(1, best.i_a.max() / 2)))
        branches.loc[branches.index[branch], "i_max_a"] = 0.95 * best.i_a[branch]
    if "capacity" in features and "sources" in features:
        source = np.argmax(best.supply_kva)
        buses.loc[buses.index[source], "s_max_kva"] = 0.95 * best.supply_kva[source]
    return case.replace(buses=buses, branches=branches)


def with_generators(case, seed, count=2):
    """The case with generators that can be dispatched."""
    random = np.random.default_rng(seed)
    generators = pd.DataFrame(
        {
            "generator": [f"g{i}" for i in range(count)],
            "bus": random.choice(case.buses.index[~case.buses.is_source], count, replace=False),
            "p_kw": 0.0,
            "p_max_kw": random.uniform(200, 1500, count),
            "power_factor_min": 0.95,
        }
    )
    return case.replace(generators=generators)


def installed(name):
    """A case that the project may not ship. The test is skipped where it is absent."""
    if name not in fl.list_cases():
        pytest.skip(f"{name} is not under FEEDERLAB_CASE_PATH")
    return fl.load_case(name)
