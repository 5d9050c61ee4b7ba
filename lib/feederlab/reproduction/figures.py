"""What each paper prints about an answer, under the keys of its table of printed figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from feederlab.powerflow.flow import PowerFlow
from feederlab.results.result import Result

Figures = dict[str, Any]


def figures_of(paper: str, key: str, answer: Result | PowerFlow) -> Figures:
    if isinstance(answer, PowerFlow):
        return _under(key, _of_flow(answer))
    if answer.flow is None:
        return _under(key, dict.fromkeys(("objective", "loss", "loss_mw", "cost", "cens", "open")))
    common = _of_flow(answer.flow) | {"open": answer.open_branches, "seconds": answer.seconds}
    return _under(key, common | answer.metrics) | _OWN[paper](key, answer)


def _under(key: str, figures: Figures) -> Figures:
    return {f"{key}.{name}".lstrip("."): value for name, value in figures.items()}


def _of_flow(flow: PowerFlow) -> Figures:
    angle = flow.buses.angle_deg
    return {
        **{"loss": flow.loss_kw, "loss_mw": flow.loss_kw / 1000, "i": flow.branches.i_a.max()},
        **{"v": flow.v_min_pu, "node": [flow.buses.v_pu.round(7).idxmin()]},
        **{"angle_min": angle.min(), "angle_max": angle.max()},
    }


def _ferreira(key: str, result: Result) -> Figures:
    unit = 1000 if result.objective_name == "supply_kw" else 1
    # The thesis lists every switch at a bus without supply as open.
    used = result.branches.closed & result.branches.from_bus.map(result.buses.energised)
    found = {"objective": (result.objective or 0) / unit, "open": list(used.index[~used])}
    found["source_v"] = result.buses.v_pu[result.case.buses.is_source.idxmax()]
    found |= (result.generators.p_kw / 1000).round(6).to_dict()
    if "costs" in result.tables:
        found |= result.tables["costs"].iloc[:, 0].to_dict()
        found["supply_mw"] = result.metrics["supply_kw"] / 1000
    if (voltages := result.tables.get("model_voltages")) is not None:
        found["model"] = result.metrics["model_objective"] / unit
        found["model_loss_mw"] = result.model_loss_kw and result.model_loss_kw / 1000
        found["v_error"] = voltages.v_error_percent.abs().max()
        found |= voltages.v_pu.add_prefix("v.").to_dict()
    return _under(key, found)


def _franco(key: str, result: Result) -> Figures:
    """Under the key `model`, the figures are the model's own."""

    def outputs(table: pd.DataFrame) -> Figures:
        return table.p_kw.add_prefix("p").to_dict() | table.q_kvar.add_prefix("q").to_dict()

    if key != "model" or result.model_loss_kw is None or result.loss_kw is None:
        return _under(key, outputs(result.generators))
    voltages, current = result.tables["model_voltages"], result.tables["model_branches"].i_a
    lowest = voltages.model_v_pu.round(7).idxmin()
    found = {
        "loss": result.model_loss_kw,
        "squared": 3e-3 * (result.case.branches.r_ohm * current**2).sum(),
        "loss_error": 100 * (result.model_loss_kw / result.loss_kw - 1),
        **{"node": [lowest], "v": voltages.model_v_pu[lowest], "i": current.max()},
        "v_error": voltages.v_error_percent[lowest],
        "i_error": 100 * (current.max() / result.branches.i_a.max() - 1),
    }
    units = result.tables.get("model_generators")
    return _under(key, found) | ({} if units is None else _under("output", outputs(units)))


def _yun(key: str, result: Result) -> Figures:
    """A key that ends in `steps` takes every step, and another one the first."""
    if (steps := result.tables.get("steps")) is None:
        return {}
    in_mw = result.study == "restore" or len(result.case.buses) > 1000
    steps = steps.assign(objective=steps.objective_kw / (1000 if in_mw else 1))
    steps = steps.rename(columns=lambda name: name.removesuffix("_percent"))
    if not key.endswith("steps"):
        return _under(key, steps.iloc[0].to_dict())
    return _under(key, {f"{k}.{name}": value for (k, name), value in steps.stack().items()})


def _santos(key: str, result: Result) -> Figures:
    if result.schedule is None:
        return {}
    closed, devices = result.schedule.closed, result.schedule.devices
    least = devices.query("kind == 'generator'").groupby("device").p_kw.min()
    found = {"topologies": len(closed.drop_duplicates()), "open": (~closed).sum(axis=1).max()}
    return found | least.add_prefix("least.").to_dict()


def _hooshmand(key: str, result: Result) -> Figures:
    """The hourly tables are of the printed designs."""
    found = _under(key, result.metrics.get("sites", {}))
    if result.schedule is None or (cones := result.tables.get("cones")) is None:
        return found
    residual = (cones.p2_q2_mva2 - cones.j_u_mva2) / 100**2
    head = residual[cones.branch == cones.branch.iloc[0]]
    if key == "printed" or not result.metrics.get("sites"):
        found["head.worst"] = head.iloc[head.abs().argmax()]
    if key == "printed":
        peak = cones.index == "18"
        found |= _under("cone", dict(zip(cones.branch[peak], residual[peak], strict=True)))
        found |= result.schedule.periods.supply_kw.add_prefix("import.").to_dict()
        noon = result.schedule.devices.query("index == '12' and kind == 'generator'")
        for kind in ("wind", "pv"):
            made = noon.p_kw[noon.device.str.startswith(kind)]
            found |= {f"noon.{kind}{k}": value for k, value in enumerate(made)}
    return found


_OWN: dict[str, Callable[[str, Result], Figures]] = {
    "ferreira": _ferreira,
    "franco": _franco,
    "yun": _yun,
    "santos": _santos,
    "hooshmand": _hooshmand,
}
