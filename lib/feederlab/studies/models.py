"""Open the model of any study."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any, TypedDict, Unpack

import feederlab
from feederlab.basics.checks import checked_choice
from feederlab.basics.errors import InputError
from feederlab.formulations.names import formulation_class
from feederlab.solving.model import Model
from feederlab.solving.run import Method, Options, Unsolved

STUDIES = (
    *("reconfigure", "restore", "shed_load", "connect_generators", "dispatch", "expand"),
    *("control_voltage", "optimal_power_flow", "schedule", "site"),
)


class StudyOptions(TypedDict, total=False):
    """Those that shape a model. Each study takes some of them."""

    parameters: Mapping[str, Any] | None
    v_min_pu: float | None
    v_max_pu: float | None
    max_operations: int | None
    max_unbalance_percent: float | None
    outages: Iterable[object] | str
    isolate: bool
    generation_trips: bool
    curtail: bool
    cold_load: float
    backfeed: bool
    costs: Iterable[str] | Mapping[str, float]
    hours: float
    loss_price: float | None
    radial: bool
    connectivity: str
    control_sources: bool
    source_range: tuple[float, float] | None
    profiles: Any
    start: object
    end: object
    cyclic_storage: bool
    free_start: bool
    objective: str
    max_cens: float | None
    sites: Mapping[str, Iterable[object]] | None
    open_branches: Iterable[object] | None
    accounting: str
    voll_per_mwh: float


def model(
    case: object,
    study: str = "reconfigure",
    formulation: Method | None = None,
    **options: Unpack[StudyOptions],
) -> Model:
    """The CVXPY model of a study, to read, change and solve.

    `options` are those of the function named `study`. `formulation` is a name or a subclass of
    `Formulation`: by default `tight`, or `textbook` where loops are allowed.
    """
    call = getattr(feederlab, checked_choice("study", study, STUDIES))
    given: dict[str, Any] = dict(options)
    if "method" in given:
        raise InputError("model has no option 'method'; give a formulation")
    opened: Model = call(case, method=Unsolved(formulation), **given)
    if solving := {each.name: given[each.name] for each in fields(Options) if each.name in given}:
        opened.solve = partial(opened.solve, **solving)  # type: ignore[method-assign]
    return opened


def reconfiguration_model(
    case: object,
    formulation: Method = "tight",
    *,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    **parameters: Any,
) -> Model:
    """The `model` of `reconfigure`, with the formulation's `parameters` as keywords."""
    return model(
        case,
        formulation=formulation_class(formulation),
        v_min_pu=v_min_pu,
        v_max_pu=v_max_pu,
        max_operations=max_operations,
        parameters=parameters,
    )
