"""Set what a model claims beside the AC power flow."""

from __future__ import annotations

import numpy as np
import pandas as pd

from feederlab.modeling.formulation import Formulation
from feederlab.network.case import Case
from feederlab.powerflow.state import State
from feederlab.search.plan import Plan
from feederlab.solving.findings import Findings


def note_claims(model: Formulation, own: Plan | None, case: Case, found: Findings) -> None:
    """`own` is an approximation's solution under AC, before any repair."""
    if model.loss.value is not None:
        found.model_loss_kw = float(model.loss.value) * model.grid.base_kva
    if own is None:
        return
    found.tables["model_voltages"] = _voltage_errors(model.voltages(), own.state, case.buses.index)
    found.metrics["unrepaired_objective"] = None if own.feasible else own.cost
    for table, columns in model.details().items():
        if len(index := case.tables[table].index):
            found.tables[f"model_{table}"] = pd.DataFrame(columns, index)


def _voltage_errors(voltages: np.ndarray, state: State, names: pd.Index) -> pd.DataFrame:
    """A model's voltages beside those of the AC power flow, at the energised buses."""
    live, v = state.energised, np.abs(voltages)
    columns = {"v_pu": state.v, "model_v_pu": v}
    columns["v_error_percent"] = 100 * (v / np.where(live, state.v, 1) - 1)
    if np.iscomplexobj(voltages):
        columns["angle_deg"] = np.degrees(np.angle(state.voltage))
        columns["model_angle_deg"] = np.degrees(np.angle(voltages))
    return pd.DataFrame(columns, index=names)[live]
