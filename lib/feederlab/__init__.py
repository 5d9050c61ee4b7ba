"""Optimise electric distribution networks, with every answer checked by an AC power flow.

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "network.case": ("Case",),
    "basics.errors": ("CaseError", "CaseWarning", "InputError"),
    "io.load": ("list_cases", "load_case"),
    "io.folder": ("write_folder",),
    "io.workbook": ("write_workbook",),
    "explorer.app": ("explore",),
    "io.pandapower": ("from_pandapower", "to_pandapower"),
    "pipeline.notebook": ("list_notebooks", "run_notebook", "copy_notebooks"),
    "pipeline.figures": ("record",),
    "reproduction.paper": ("Reproduction",),
    "reproduction.scorecard": ("reproduce",),
    "pipeline.sweeps": ("sweep",),
    "powerflow.flow": ("PowerFlow", "power_flow"),
    "powerflow.repeated": ("RepeatedFlow",),
    "powerflow.limits": ("Violation",),
    "results.result": ("Result",),
    "results.files": ("load_result",),
    "solvers.choice": ("available_solvers",),
    "studies.reconfigure.study": ("reconfigure",),
    "studies.plan.study": (
        *("optimal_power_flow", "shed_load", "connect_generators"),
        *("dispatch", "expand", "control_voltage"),
    ),
    "studies.restore.study": ("restore", "n_minus_one"),
    "studies.schedule.study": ("schedule", "schedule_front"),
    "studies.site.study": ("site", "site_front"),
    "results.schedule": ("Schedule",),
    "pareto.problem": ("pareto_front",),
    "pareto.front": ("Front", "load_front"),
    "network.synthetic": ("synthetic_feeder",),
    "studies.reconfigure.model": ("reconfiguration_model",),
    "views.diagram": ("plot_network",),
    "views.profile": ("plot_voltages",),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'feederlab' has no attribute {name!r}")
    return getattr(import_module(f"feederlab.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
