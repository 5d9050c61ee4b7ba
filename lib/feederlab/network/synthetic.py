"""Synthetic networks of any size."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from feederlab.basics.checks import checked_count, checked_number
from feederlab.network.case import Case
from feederlab.network.schema import MOST_BUSES

_BASE_KV = 11.0
_BUSES_PER_SOURCE = 250
_DROP = (0.03, 0.042)
"""The range of each substation's deepest voltage drop, without losses."""


def synthetic_feeder(
    buses: int,
    *,
    ties: int | None = None,
    generators: int = 0,
    capacitors: int = 0,
    sources: int | None = None,
    seed: int = 0,
) -> Case:
    """A random radial network on a map, within limits of 0.95 and 1.05 pu as it stands.

    By default it has a tie for every 20 buses and a substation for every 250. The generators are
    idle, and can be dispatched and hold islands. The same arguments give the same network.
    """
    n = checked_count("buses", buses, 4)
    checked_number("buses", n, 4, MOST_BUSES)
    n_source = (
        max(1, round(n / _BUSES_PER_SOURCE))
        if sources is None
        else checked_count("sources", sources, 1)
    )
    checked_number("sources", n_source, 1, n // 2)
    for name, count in (("generators", generators), ("capacitors", capacitors)):
        checked_number(name, checked_count(name, count), 0, n - n_source)
    random = np.random.default_rng(checked_count("seed", seed))
    xy = _places(n, n_source, random)
    one, other = _neighbours(xy, n_source)
    length = np.hypot(*(xy[one] - xy[other]).T)
    cost = sp.csr_array((length**2 * random.lognormal(0, 0.7, len(one)), (one, other)), (n, n))
    distance, parent, area = sp.csgraph.dijkstra(
        cost, False, np.arange(n_source), True, min_only=True
    )

    spare = np.flatnonzero((parent[one] != other) & (parent[other] != one))
    n_tie = n // 20 if ties is None else checked_count("ties", ties)
    checked_number("ties", n_tie, 0, len(spare))
    tie = spare[np.argsort(length[spare] * random.lognormal(0, 0.5, len(spare)))[:n_tie]]
    fed = np.arange(n_source, n)
    start, end = np.append(parent[fed], one[tie]), np.append(fed, other[tie])
    p = np.round(random.lognormal(np.log(28), 0.7, n), 1) * (np.arange(n) >= n_source)
    load = p + 1j * np.round(p * random.uniform(0.25, 0.5, n), 1)

    order = np.argsort(distance)[n_source:].tolist()
    carried, up = load.tolist(), parent.tolist()
    for bus in reversed(order):
        carried[up[bus]] += carried[bus]
    flow = np.append(np.array(carried)[fed], np.zeros(n_tie))
    trunk = np.abs(flow) > 600
    z = np.hypot(*(xy[start] - xy[end]).T).clip(0.2, 3) * np.where(trunk, 0.4 + 0.4j, 1 + 0.6j)
    drop, step = [0.0] * n, (z * np.conj(flow)).real.tolist()
    for bus in order:
        drop[bus] = drop[up[bus]] + step[bus - n_source]
    deepest = pd.Series(drop).groupby(area).max().to_numpy() / (1000 * _BASE_KV**2)
    # A substation that feeds little would need very long lines to reach its drop.
    scale = np.minimum(random.uniform(*_DROP, n_source) / np.maximum(deepest, 1e-12), 1)
    z *= (scale[area[start]] + scale[area[end]]) / 2

    names = np.arange(1, n + 1)
    shunt = np.zeros(n)
    shunt[random.choice(fed, capacitors, replace=False)] = -50.0
    bus_table = {"bus": names, "base_kv": _BASE_KV, "p_kw": p, "q_kvar": load.imag}
    bus_table |= {"is_source": names <= n_source, "v_min_pu": 0.95, "v_max_pu": 1.05}
    bus_table |= {"shunt_kvar": shunt, "x": xy[:, 0].round(3), "y": xy[:, 1].round(3)}
    amperes = 1.25 * np.abs(flow) / (np.sqrt(3) * _BASE_KV)
    branch_table = {
        "branch": np.arange(1, len(z) + 1),
        "from_bus": names[start],
        "to_bus": names[end],
    }
    branch_table |= {"r_ohm": z.real.round(6), "x_ohm": z.imag.round(6)}
    branch_table |= {
        "closed": np.arange(len(z)) < len(fed),
        "i_max_a": 500 * np.ceil(amperes / 500).clip(1),
    }
    rating = random.uniform(150, 450, generators).round()
    units = {
        "generator": [f"dg{k + 1}" for k in range(generators)],
        "p_kw": 0.0,
        "p_max_kw": rating,
    }
    units |= {"bus": names[random.choice(fed, generators, replace=False)], "grid_forming": True}
    units |= {"q_min_kvar": -0.5 * rating, "q_max_kvar": 0.5 * rating}
    return Case(
        pd.DataFrame(bus_table),
        pd.DataFrame(branch_table),
        generators=pd.DataFrame(units),
        name=f"synthetic{n}",
        description=f"A synthetic network from seed {seed}, which stands for no real one",
    )


def _places(n: int, n_source: int, random: np.random.Generator) -> np.ndarray:
    """One bus for each unit of area. The sources come first, each amid its own buses."""
    xy = random.uniform(0, np.sqrt(n), (n, 2))
    for _ in range(4):
        nearest = KDTree(xy[:n_source]).query(xy)[1]
        count = np.bincount(nearest, minlength=n_source)
        xy[:n_source] = np.column_stack([np.bincount(nearest, axis) / count for axis in xy.T])
    return xy


def _neighbours(xy: np.ndarray, n_source: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of buses that a branch may join: neighbours that are not both sources."""
    first, other = Delaunay(xy).vertex_neighbor_vertices
    one = np.repeat(np.arange(len(xy)), np.diff(first))
    kept = (one < other) & (other >= n_source)
    return one[kept], other[kept]
