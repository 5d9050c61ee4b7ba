"""The choices that the thesis leaves to its user. The defaults are those of its chapter 5."""

from __future__ import annotations

from dataclasses import dataclass

from feederlab.basics.checks import checked_choice, checked_count, checked_number
from feederlab.modeling.piecewise import ENCODINGS

_CHOICES = {
    "approximation": ("interpolation", "staircase"),
    "encoding": ENCODINGS,
    "branching": ("sets", "binaries"),
    "v_squared": ("taylor", "envelope", "sos2"),
    "generator_currents": ("mccormick", "piecewise"),
    "imports": ("sos2", "mccormick"),
}


@dataclass(frozen=True)
class Parameters:
    angle_deg: float = 5.0
    """Voltage angles lie within this of zero."""
    refinement: int = 1
    """Parts into which each interval between the thesis's voltage points is cut."""
    current_points: int = 5
    output_points: int = 5
    approximation: str = "interpolation"
    """Or Appendix B's `staircase`."""
    encoding: str = "plain"
    """Of the special ordered sets; or `logarithmic`."""
    v_squared: str = "taylor"
    """For constant-impedance load in the losses; or `envelope`, or `sos2`."""
    generator_currents: str = "mccormick"
    """Or Appendix C's `piecewise`."""
    imports: str = "sos2"
    """The power of a source whose voltage is controlled; or `mccormick`."""
    import_range_kw: tuple[float, float] | None = None
    """An estimate for (341) and (342); by default, what the loads and generators allow."""
    branching: str = "sets"
    """Our branch and bound on the ordered sets; or `binaries`, the solver's own on `encoding`."""

    def __post_init__(self) -> None:
        checked_number("angle_deg", self.angle_deg, 0, 60, above_low=True)
        checked_count("refinement", self.refinement, 1)
        for name in ("current_points", "output_points"):
            checked_count(name, getattr(self, name), 2)
        for name, choices in _CHOICES.items():
            object.__setattr__(self, name, checked_choice(name, getattr(self, name), choices))
