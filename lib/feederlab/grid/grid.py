"""A case in per unit, as the arrays that power flows and formulations compute with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np

from feederlab.grid.freedom import Choice, Freedom
from feederlab.network.case import Case, balanced
from feederlab.network.graph import downstream, reached

ByBus = Annotated[np.ndarray, "bus"]
ByBranch = Annotated[np.ndarray, "branch"]
UNLIMITED = 1e9 + 1e9j
"""In per unit. Infinity would turn the other part of a complex number into NaN."""


@dataclass(frozen=True)
class Generators:
    """Complex limits hold the active limit in the real part and the reactive in the other."""

    bus: np.ndarray
    output: np.ndarray
    low: np.ndarray
    high: np.ndarray
    q_per_p: np.ndarray
    """Highest |Q|/P; infinite without a power-factor limit."""
    v_set: np.ndarray
    """Voltage held; NaN for a generator that holds none."""
    forming: np.ndarray
    """It can hold an island. At each bus, only the first such generator counts."""
    reference: np.ndarray
    """It holds one: its bus is a source, whose supply is the generator's output."""

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def regulating(self) -> np.ndarray:
        return ~np.isnan(self.v_set) & ~self.reference

    @property
    def dispatchable(self) -> np.ndarray:
        return (self.low != self.high) & ~self.reference


@dataclass(frozen=True)
class Grid:
    """Buses and branches in the order of the case's tables.

    Loads and shunts are complex powers drawn at 1 pu. A branch is an ideal transformer of ratio
    `tap` at `start`, then the impedance `z` with the shunt `charging` on each side of it.
    """

    base_kva: float
    is_source: ByBus
    v_set: ByBus
    angle: ByBus
    v_min: ByBus
    v_max: ByBus
    s_max: ByBus
    supply_low: ByBus
    """With the next, a source's range of active and of reactive power; `UNLIMITED` without one."""
    supply_high: ByBus
    load_power: ByBus
    load_current: ByBus
    load_impedance: ByBus
    shunt: ByBus
    start: ByBranch
    end: ByBranch
    z: ByBranch
    charging: ByBranch
    tap: ByBranch
    shift: ByBranch
    i_max: ByBranch
    base_a: ByBranch
    closed: ByBranch
    switchable: ByBranch
    open_end: ByBranch
    either_end: ByBranch
    """The branches whose open end a study chooses."""
    looped: ByBranch
    """The branches on standing loops."""
    chord: ByBranch
    """One of those for each loop. It always conducts, but is no part of the tree in `closed`."""
    one_way: ByBranch
    """1 for a branch that may feed only its end, -1 only its start, and else 0."""
    generators: Generators
    controlled: ByBus
    """The sources whose voltage a study may set, within their buses' limits."""
    freedom: Freedom
    periods: int = 1
    """How many copies of the network lie side by side in it."""
    choice: Choice | None = None
    """What was decided, in a grid that `chosen` has made."""

    @classmethod
    def from_case(cls, case: Case) -> Grid:
        buses, branches = balanced(case, "this call").buses, case.branches

        def bus(name: str) -> np.ndarray:
            return buses[name].to_numpy(copy=True)

        def branch(name: str) -> np.ndarray:
            return branches[name].to_numpy(copy=True)

        p, q = bus("p_kw"), bus("q_kvar")
        base_kva = _base_kva(np.hypot(p, q).sum() + case.generators.p_kw.abs().sum())
        power, current, impedance = zip_loads(zip_shares(case), p, q) / base_kva
        end = buses.index.get_indexer(branches.to_bus)
        base_kv = bus("base_kv")[end]
        base_ohm = 1000 * base_kv**2 / base_kva
        base_a = base_kva / (np.sqrt(3) * base_kv)
        in_service = branch("in_service")

        def supply(end: str, none: float) -> np.ndarray:
            p, q = (_or(bus(f"supply_{end}_{unit}") / base_kva, none) for unit in ("kw", "kvar"))
            return p + 1j * q

        grid = cls(
            base_kva=base_kva,
            is_source=bus("is_source") & bus("source_in_service"),
            v_set=bus("v_set_pu"),
            angle=np.radians(bus("angle_deg")),
            v_min=bus("v_min_pu"),
            v_max=bus("v_max_pu"),
            s_max=_or(bus("s_max_kva"), np.inf) / base_kva,
            supply_low=supply("min", -UNLIMITED.real),
            supply_high=supply("max", UNLIMITED.real),
            load_power=power,
            load_current=current,
            load_impedance=impedance,
            shunt=(bus("shunt_kw") + 1j * bus("shunt_kvar")) / base_kva,
            start=buses.index.get_indexer(branches.from_bus),
            end=end,
            z=(branch("r_ohm") + 1j * branch("x_ohm")) / base_ohm,
            charging=(branch("g_us") - 1j * branch("b_us")) * 0.5e-6 * base_ohm,
            tap=branch("tap"),
            shift=np.radians(branch("shift_deg")),
            i_max=_or(branch("i_max_a"), np.inf) / base_a,
            base_a=base_a,
            closed=branch("closed"),
            switchable=branch("switchable") & in_service,
            open_end=np.where(in_service, branch("open_end"), "both"),
            either_end=np.zeros(len(end), dtype=bool),
            looped=np.zeros(len(end), dtype=bool),
            chord=np.zeros(len(end), dtype=bool),
            one_way=np.zeros(len(end), dtype=int),
            generators=_generators(case, base_kva),
            controlled=np.zeros(len(buses), dtype=bool),
            freedom=Freedom.none(len(buses), len(case.generators)),
        )
        return grid.with_references(case.generators.is_reference.to_numpy())

    @property
    def n_bus(self) -> int:
        return len(self.is_source)

    @property
    def n_branch(self) -> int:
        return len(self.start)

    @property
    def usable(self) -> np.ndarray:
        """The branches that are closed or may be."""
        return self.closed | self.switchable

    @property
    def ranged_sources(self) -> np.ndarray:
        return self.is_source & ((self.supply_low != -UNLIMITED) | (self.supply_high != UNLIMITED))

    @property
    def load(self) -> np.ndarray:
        """The load at 1 pu."""
        return self.load_power + self.load_current + self.load_impedance

    def load_at(self, v: np.ndarray) -> np.ndarray:
        """The load at these voltage magnitudes."""
        return self.load_power + self.load_current * v + self.load_impedance * v**2

    def voltage_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest voltage of each bus: its limits, or a source's set point."""
        held = self.is_source & ~self.controlled
        return np.where(held, self.v_set, self.v_min), np.where(held, self.v_set, self.v_max)

    def at_buses(self, bus: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum values of elements into their buses."""
        total = np.zeros(self.n_bus, dtype=np.result_type(values, float))
        np.add.at(total, bus, values)
        return total

    @property
    def generation(self) -> np.ndarray:
        return self.at_buses(self.generators.bus, self.generators.output)

    def energised(self, closed: np.ndarray) -> np.ndarray:
        return reached(self.is_source, self.start[closed], self.end[closed])

    def fed(self, closed: np.ndarray) -> np.ndarray:
        """The buses that are energised without feeding a one-way branch backwards."""
        along, against = closed & (self.one_way >= 0), closed & (self.one_way <= 0)
        tail = np.append(self.start[along], self.end[against])
        return downstream(self.is_source, tail, np.append(self.end[along], self.start[against]))

    def end_shunts(self, closed: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        """What each branch's shunts draw at 1 pu from its start and from its end.

        A branch open at one end hangs from the other, its far shunt behind its impedance.
        """
        closed = closed | self.chord
        stub = self.charging * (1 + 1 / (1 + np.conj(self.z) * self.charging))
        at_start = np.where(closed, self.charging, np.where(self.open_end == "to", stub, 0))
        at_end = np.where(closed, self.charging, np.where(self.open_end == "from", stub, 0))
        return at_start / self.tap**2, at_end

    def arrays(self, by: str) -> dict[str, np.ndarray]:
        """The fields that have an entry for each `bus`, or for each `branch`."""
        return {name: getattr(self, name) for name in _fields_by(by)}

    def replace(self, **changes: Any) -> Grid:
        return replace(self, **changes)

    def with_moved_ends(self, moved: np.ndarray) -> Grid:
        """The grid with these branches opening at their other end."""
        other = np.where(self.open_end == "to", "from", "to")
        return replace(self, open_end=np.where(moved, other, self.open_end))

    def chosen(self, choice: Choice) -> Grid:
        """The grid without the loads and generators that are dropped, and with its capacitors."""
        on, freedom = choice.running, self.freedom
        generators = replace(
            self.generators,
            **{name: getattr(self.generators, name) * on for name in ("output", "low", "high")},
            v_set=np.where(on, self.generators.v_set, np.nan),
        )
        capacitors = self.at_buses(freedom.capacitor_bus, freedom.capacitor * choice.connected)
        grid = replace(
            self,
            load_power=self.load_power * choice.served,
            load_current=self.load_current * choice.served,
            load_impedance=self.load_impedance * choice.served,
            shunt=self.shunt + capacitors,
            generators=generators,
            freedom=Freedom.none(self.n_bus, len(generators)),
            choice=choice,
        )
        return grid.with_references(generators.forming & choice.roots[generators.bus])

    def island_voltages(self) -> np.ndarray:
        """By bus, `v_set` with that of a generator which would hold the bus at its own."""
        generators, v_set = self.generators, self.v_set.copy()
        own = generators.forming & generators.regulating & ~self.is_source[generators.bus]
        v_set[generators.bus[own]] = generators.v_set[own]
        return v_set

    def with_references(self, reference: np.ndarray) -> Grid:
        """The grid in which these generators hold islands."""
        generators = self.generators
        if not (reference := reference & ~self.is_source[generators.bus]).any():
            return self
        held = self.at_buses(generators.bus, reference) > 0
        return replace(
            self,
            is_source=self.is_source | held,
            v_set=self.island_voltages(),
            s_max=np.where(held, np.inf, self.s_max),
            supply_low=np.where(held, -UNLIMITED, self.supply_low),
            supply_high=np.where(held, UNLIMITED, self.supply_high),
            generators=replace(
                generators, reference=reference, output=generators.output * ~reference
            ),
        )

    def with_branch_shunts_at_buses(self) -> Grid:
        """For models without line charging: it is moved to the buses, as the switches now are."""
        at_start, at_end = self.end_shunts(self.closed)
        shunt = self.shunt + self.at_buses(self.start, at_start) + self.at_buses(self.end, at_end)
        return replace(
            self, shunt=shunt, charging=0 * self.charging, either_end=self.either_end & False
        )

    def with_output(self, output: np.ndarray) -> Grid:
        """The grid with its generators at this output."""
        output = output * ~self.generators.reference
        return replace(self, generators=replace(self.generators, output=output))


@cache
def _fields_by(element: str) -> list[str]:
    hints = get_type_hints(Grid, include_extras=True)
    return [name for name, hint in hints.items() if element in getattr(hint, "__metadata__", ())]


def zip_shares(case: Case) -> np.ndarray:
    """The loads' shares of constant power, current and impedance, a row each. Those of the active
    load are the real parts, and those of the reactive load the imaginary."""
    current, impedance = (
        case.buses[f"p_{kind}_share"].to_numpy() + 1j * case.buses[f"q_{kind}_share"].to_numpy()
        for kind in "iz"
    )
    return np.array([1 + 1j - current - impedance, current, impedance])


def zip_loads(shares: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Loads split by `zip_shares` into three rows of complex powers."""
    return shares.real * p + 1j * shares.imag * q


def _base_kva(total_kva: float) -> float:
    """A power of ten near a tenth of the total load, which puts typical flows near 1 pu."""
    return float(10 ** np.floor(np.log10(total_kva / 2))) if total_kva > 0 else 1000.0


def _or(values: np.ndarray, default: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), default, values)


def _generators(case: Case, base_kva: float) -> Generators:
    def column(name: str) -> np.ndarray:
        return case.generators[name].to_numpy(dtype=float, copy=True)

    p, q = column("p_kw"), column("q_kvar")
    p_min = _or(column("p_min_kw"), np.where(np.isnan(column("p_max_kw")), p, 0))
    p_max = _or(column("p_max_kw"), np.maximum(p, p_min))
    q_per_p = _or(np.tan(np.arccos(column("power_factor_min"))), np.inf)
    by_factor = np.isfinite(q_per_p)
    reach = np.where(by_factor, q_per_p, 0) * np.abs(p_max)
    q_min = _or(column("q_min_kvar"), np.where(by_factor, -reach, np.fmin(q, column("q_max_kvar"))))
    q_max = _or(column("q_max_kvar"), np.where(by_factor, reach, np.maximum(q, q_min)))
    forming = case.generators.grid_forming.to_numpy(copy=True)
    forming[forming] = ~case.generators.bus[forming].duplicated().to_numpy()
    return Generators(
        bus=case.buses.index.get_indexer(case.generators.bus),
        output=(p + 1j * q) / base_kva,
        low=(p_min + 1j * q_min) / base_kva,
        high=(p_max + 1j * q_max) / base_kva,
        q_per_p=q_per_p,
        v_set=column("v_set_pu"),
        forming=forming,
        reference=np.zeros(len(p), dtype=bool),
    )
