"""The costs of sources and generators."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd

from feederlab.io.pandapower.tables import Elements, Net
from feederlab.network.costs import written_steps

_POLYNOMIAL = {
    "cost_per_hour": "cp0_eur",
    "cost_per_mwh": "cp1_eur_per_mw",
    "cost_per_mw2h": "cp2_eur_per_mw2",
}
_PRICED = ("ext_grid", "gen", "sgen")


def cost_columns(elements: Elements) -> dict[str, np.ndarray]:
    net, index = elements.net, elements.frame.index
    table = pd.DataFrame(0.0, index, list(_POLYNOMIAL)).assign(cost_steps="")
    poly, pieces = (
        costs.where((costs.text("et") == elements.name) & np.isin(costs.number("element"), index))
        for costs in (net["poly_cost"], net["pwl_cost"])
    )
    for ours, theirs in _POLYNOMIAL.items():
        table.loc[poly.number("element").astype(int), ours] = poly.number(theirs, 0)
    pieces = pieces.where(pieces.text("power_type") != "q")
    for row, (element, text) in enumerate(
        zip(pieces.number("element"), pieces.frame.get("points", ()), strict=False)
    ):
        try:
            start, stop, price = np.array(
                json.loads(text) if isinstance(text, str) else text, float
            ).T
            usable = np.allclose(start[1:], stop[:-1]) and (stop > start).all()
        except (ValueError, TypeError, IndexError):
            usable = False
        if usable:
            steps = written_steps(1000 * start[1:], price[1:])
            table.loc[int(element), ["cost_per_mwh", "cost_steps"]] = price[0], steps
        else:
            net.reading.leave_out(
                net.file,
                f"pwl_cost {pieces.frame.index[row]}",
                "its points must be [from, to, price], without gaps",
            )
    return {name: values.to_numpy() for name, values in table.items()}


def warn_of_other_costs(net: Net) -> None:
    for name in ("poly_cost", "pwl_cost"):
        costs = net[name]
        reactive = costs.text("power_type") == "q"
        for column in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"):
            reactive |= costs.number(column, 0) != 0
        if reactive.any():
            net.reading.leave_out(
                net.file, f"the reactive cost in {name}", "only active power has a price"
            )
        for kind in sorted(set(costs.text("et")) - set(_PRICED)):
            net.reading.leave_out(
                net.file, f"the {name} of {kind}", "only sources and generators have costs"
            )
    for name in ("load", "storage"):
        if (net[name].flag("controllable", False) & net[name].in_service).any():
            nearest = "shed_cost_per_mwh" if name == "load" else "the case's table of storage"
            net.reading.leave_out(
                net.file,
                f"the range of a controllable {name}",
                f"the nearest that we know is {nearest}",
            )
