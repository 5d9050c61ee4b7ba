"""The AC check: a compiled sweep for radial states and Newton's method for meshed ones."""

from feederlab.powerflow.flow import PowerFlow, power_flow
from feederlab.powerflow.limits import Violation

__all__ = ["PowerFlow", "Violation", "power_flow"]
