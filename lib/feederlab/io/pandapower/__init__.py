"""pandapower networks, in and out. Nothing here imports pandapower."""

from __future__ import annotations

from typing import Any

from feederlab.io.load import load_balanced
from feederlab.io.pandapower import write_back
from feederlab.io.pandapower.convert import from_pandapower
from feederlab.io.pandapower.json_file import read_pandapower
from feederlab.io.pandapower.write_back import open_switches

__all__ = ["from_pandapower", "open_switches", "read_pandapower", "to_pandapower"]


def to_pandapower(case: object, net: Any) -> Any:
    """A copy of `net` with the case's switch states, outputs, set voltages and loads.

    Raises `InputError` if the case differs in a way that cannot be written, as in an impedance.
    """
    return write_back.to_pandapower(load_balanced(case, "to_pandapower"), net)
