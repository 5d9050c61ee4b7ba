"""Search against a branch exchange on pandapower.

On `mv_oberrhein`. The baseline closes each tie in turn, tries every opening of the loop with
pandapower's `runpp`, keeps the best, and repeats until a pass gains nothing. Ours is
`reconfigure(net, method="search")`, conversion included: the median of ten seeds, once compiled.
"""

import logging
import warnings

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pandapower.topology
from harness import rounded, timed

import feederlab as fl


def loss_kw(net):
    try:
        pp.runpp(net)
    except pp.LoadflowNotConverged:
        return np.inf
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def loop_switches(net, tie):
    """One switch for each line in the loop that closing the tie would make."""
    graph = pandapower.topology.create_nxgraph(net)
    graph.add_edges_from(("source", bus) for bus in net.ext_grid.bus)
    line = net.line.loc[net.switch.element[tie]]
    path = nx.shortest_path(graph, line.from_bus, line.to_bus)
    edges = [next(iter(graph[a][b])) for a, b in nx.utils.pairwise(path)]
    lines = [edge[1] for edge in edges if edge != 0 and edge[0] == "line"]
    switches = net.switch[(net.switch.et == "l") & net.switch.element.isin(lines)]
    return switches.drop_duplicates("element").index


def branch_exchange(net):
    best, improved = loss_kw(net), True
    while improved:
        improved = False
        for tie in net.switch.index[~net.switch.closed]:
            candidates, chosen = loop_switches(net, tie), tie
            net.switch.loc[tie, "closed"] = True
            for switch in candidates:
                net.switch.loc[switch, "closed"] = False
                if (loss := loss_kw(net)) < best - 1e-6:
                    best, chosen, improved = loss, switch, True
                net.switch.loc[switch, "closed"] = True
            net.switch.loc[chosen, "closed"] = False
    return best


def measure():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net = pandapower.networks.mv_oberrhein()
    loss_kw(net)
    fl.reconfigure(net, method="search")
    runs = [timed(fl.reconfigure, net, method="search", seed=seed) for seed in range(10)]
    ours = np.median([seconds for _, seconds in runs])
    loss, seconds = timed(branch_exchange, net)
    return [
        {
            "baseline, s": rounded(seconds),
            "ours, s": rounded(ours),
            "times faster": rounded(seconds / ours),
            "baseline, kW": loss,
            "ours at worst, kW": max(result.loss_kw for result, _ in runs),
        }
    ]
