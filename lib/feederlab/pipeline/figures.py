"""The numbers that a notebook hands to a sweep. They travel in the metadata of its outputs."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import feederlab
from feederlab.basics.errors import InputError

if TYPE_CHECKING:  # A process that only runs a notebook should not load the power flow.
    from feederlab.results.result import Result

_KEY = "feederlab"
_SCRAP = "application/scrapbook.scrap.json+json"
LAST_CELL = "__import__('feederlab.pipeline.figures', fromlist=['_']).record_result(globals())"


def record(result: Result | None = None, /, **figures: Any) -> None:
    """In a notebook, add a result's figures and any others to its row in a sweep's table."""
    if result is not None and not isinstance(result, feederlab.Result):
        raise InputError("record takes a Result, and other figures by name: record(cost=12.5)")
    emit("figures", ({} if result is None else result.to_dict()) | figures)


def record_result(namespace: Mapping[str, Any]) -> None:
    """What a notebook gives without asking: its variable `result`, or else its last result."""
    kind = getattr(sys.modules.get("feederlab.results.result"), "Result", ())
    results = {k: v for k, v in namespace.items() if isinstance(v, kind) and k[0] != "_"}
    if results:
        emit("result", results.get("result", [*results.values()][-1]).to_dict())


def emit(kind: str, content: Any) -> None:
    from IPython import get_ipython
    from IPython.display import publish_display_data

    from feederlab.results.records import plain

    if get_ipython() is not None:
        publish_display_data({"text/plain": ""}, {_KEY: {kind: _as_json(plain(content))}})


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _outputs(notebook: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    return (output for cell in notebook["cells"] for output in cell.get("outputs", ()))


def emitted(notebook: Mapping[str, Any], kind: str) -> list[Any]:
    found = (output.get("metadata", {}).get(_KEY, {}) for output in _outputs(notebook))
    return [each[kind] for each in found if kind in each]


def gathered(notebook: Mapping[str, Any]) -> dict[str, Any]:
    """An executed notebook's figures, those glued by scrapbook included."""
    scraps = filter(None, (output.get("data", {}).get(_SCRAP) for output in _outputs(notebook)))
    figures: dict[str, Any] = {}
    for part in (
        *emitted(notebook, "result"),
        {scrap["name"]: scrap["data"] for scrap in scraps},
        *emitted(notebook, "figures"),
    ):
        figures |= part
    return figures
