"""Repeated radial power flows against power-grid-model and pandapower.

Each tool builds its network once, and then returns voltages and currents for random loads, on one
thread. Times are microseconds for each flow, as medians over three orders of the rows. Ours is
`RepeatedFlow`, to 1e-12 pu. power-grid-model runs to 1e-8 pu, by the quicker of its Newton and
iterative current methods. pandapower is `runpp` with Numba, and "recycled" keeps its matrices.
"""

import logging
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import power_grid_model as pgm
from harness import rounded, shuffled, timed

import feederlab as fl

SCENARIOS = 200


def ends(case):
    return [case.buses.index.get_indexer(case.branches[end]) for end in ("from_bus", "to_bus")]


def filled(dataset, kind, shape, **columns):
    array = pgm.initialize_array(dataset, kind, shape)
    for name, values in columns.items():
        array[name] = values
    return array


def by_power_grid_model(case, p, q):
    """The times one by one and in a batch, and the voltages."""
    buses, lines, (start, end) = case.buses, case.branches, ends(case)
    n, sources = len(buses), np.flatnonzero(buses.is_source)
    line = {"from_node": start, "to_node": end, "r1": lines.r_ohm, "x1": lines.x_ohm, "c1": 0}
    line |= {"from_status": lines.closed, "to_status": lines.closed, "tan1": 0, "i_n": 1e3}
    load = {"node": range(n), "status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
    parts = {
        "node": (range(n), {"u_rated": 1000 * buses.base_kv}),
        "sym_load": (range(n, 2 * n), load),
        "source": (2 * n + sources, {"node": sources, "status": 1, "u_ref": 1, "sk": 1e20}),
        "line": (3 * n + np.arange(len(lines)), line),
    }
    model = pgm.PowerGridModel(
        {k: filled("input", k, len(ids), id=ids, **more) for k, (ids, more) in parts.items()}
    )
    powers = {"p_specified": 1000 * p, "q_specified": 1000 * q}
    loads = filled("update", "sym_load", p.shape, id=range(n, 2 * n), **powers)

    def singly(**options):
        for row in loads:
            model.update(update_data={"sym_load": row})
            model.calculate_power_flow(**options)

    times = []
    for method in ("newton_raphson", "iterative_current"):
        options = {"calculation_method": method, "output_component_types": ["node", "line"]}
        options["max_iterations"] = 100
        found, batch = timed(model.calculate_power_flow, update_data={"sym_load": loads}, **options)
        times.append([timed(singly, **options)[1], batch])
    return np.min(times, axis=0) / len(p), found["node"]["u_pu"]


def by_pandapower(case, p, q):
    """The times, plain and recycled."""
    net, buses, lines = pp.create_empty_network(), case.buses, case.branches
    pp.create_buses(net, len(buses), buses.base_kv.to_numpy())
    pp.create_loads(net, range(len(buses)), 0.0)
    for source in np.flatnonzero(buses.is_source):
        pp.create_ext_grid(net, source)
    r, x, closed = (lines[name].to_numpy() for name in ("r_ohm", "x_ohm", "closed"))
    pp.create_lines_from_parameters(net, *ends(case), 1.0, r, x, 0.0, 1.0, in_service=closed)
    pp.runpp(net)

    def solve(row, **options):
        net.load["p_mw"], net.load["q_mvar"] = p[row] / 1000, q[row] / 1000
        pp.runpp(net, **options)

    kept = {"recycle": {"bus_pq": True, "trafo": False, "gen": False}}
    return [np.median([timed(solve, row, **way)[1] for row in range(10)]) for way in ({}, kept)]


def compare(case, seed):
    case = shuffled(case, seed)
    scale = np.random.default_rng(seed).uniform(0.5, 1.2, (SCENARIOS, len(case.buses)))
    p, q = scale * case.buses.p_kw.to_numpy(), scale * case.buses.q_kvar.to_numpy()
    flows = fl.RepeatedFlow(case)
    flows.solve(p, q)
    found, batch = timed(flows.solve, p, q)
    _, singly = timed(lambda: [flows.solve(*row) for row in zip(p, q, strict=True)])
    theirs, v = by_power_grid_model(case, p, q)
    times = 1e6 * np.array(
        [singly / SCENARIOS, batch / SCENARIOS, *theirs, *by_pandapower(case, p, q)]
    )
    return [*times, np.abs(found.v_pu - v).max()]


def measure():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    names = [
        "ours",
        "ours, batch",
        "PGM",
        "PGM, batch",
        "pandapower",
        "recycled",
        "voltage difference, pu",
    ]
    for case in (*map(fl.load_case, ("baran33", "mantovani136")), fl.synthetic_feeder(1000)):
        row = pd.DataFrame([compare(case, seed) for seed in range(3)], columns=names).median()
        row["PGM / ours"], row["in a batch"] = (
            row["PGM"] / row.ours,
            row["PGM, batch"] / row["ours, batch"],
        )
        row["pandapower / ours"] = row.pandapower / row.ours
        yield {"network": case.name} | row.map(rounded).to_dict()
