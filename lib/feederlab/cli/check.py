"""Validate a case and run a power flow of its present state."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import feederlab
from feederlab.cli.console import Console, Exit
from feederlab.cli.study import add_case, case_of

if TYPE_CHECKING:
    from feederlab.powerflow.flow import PowerFlow


def configure(parser: ArgumentParser) -> None:
    add_case(parser)


def run(args: Namespace, console: Console) -> int:
    from feederlab.network.case import reading_of

    figures = _figures(feederlab.power_flow(case := case_of(args)))
    read = [f"  {line}" for line in reading_of(case).lines()]
    console.answer(
        "\n".join([_text(figures), *["How the input was read"] * bool(read), *read]), figures
    )
    return Exit.ANSWER


def _figures(flow: PowerFlow) -> dict[str, Any]:
    from feederlab.io.pandapower import open_switches
    from feederlab.network.plausibility import fed_from_low_voltage
    from feederlab.results.result import plain

    case = flow.case
    counts = {name: len(table) for name, table in case.tables.items()}
    figures = {
        "case": case.name,
        "status": "infeasible" if flow.violations else "feasible",
        "loss_kw": flow.loss_kw,
        "served_kw": flow.served_kw,
        "v_min_pu": flow.v_min_pu,
        "v_max_pu": flow.v_max_pu,
        "unbalance_percent": flow.buses.unbalance_percent.max() if case.circuit else None,
        "radial": flow.radial,
        "open_branches": case.branches.index[~case.branches.closed].tolist(),
        "open_switches": open_switches(case),
        "unserved_buses": case.buses.index[~flow.buses.energised].tolist(),
        "violations": [vars(v) | {"message": str(v)} for v in flow.violations],
        "counts": counts | {"sources": case.buses.is_source.sum()},
        "reading": case.reading.to_dict("records"),
        "message": fed_from_low_voltage(case),
    }
    return plain(figures)


def _text(figures: dict[str, Any]) -> str:
    from feederlab.basics.summary import listed

    rows = {
        "Elements": ", ".join(f"{name} {n}" for name, n in figures["counts"].items() if n),
        "State": "radial" if figures["radial"] else "meshed",
        "Load served": f"{figures['served_kw']:.2f} kW",
        "Losses": f"{figures['loss_kw']:.2f} kW",
        "Voltages": f"{figures['v_min_pu']:.4f} to {figures['v_max_pu']:.4f} pu",
        "Open branches": listed(figures["open_branches"]),
        "Violations": len(figures["violations"]) or "none",
    }
    if figures["unbalance_percent"] is not None:
        rows = {"Unbalance": f"up to {figures['unbalance_percent']:.2f}%"} | rows
    lines = [f"check {figures['case']}: valid"]
    lines += [f"  {name:<13}  {value}" for name, value in rows.items()]
    if messages := [violation["message"] for violation in figures["violations"]]:
        lines.append("    " + listed(messages, 20, "\n    "))
    return "\n".join(lines + [f"  {figures['message']}"] * bool(figures["message"]))
