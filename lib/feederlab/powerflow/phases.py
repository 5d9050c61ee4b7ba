"""The AC check of an unbalanced circuit, which is the OpenDSS engine's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from feederlab.basics.errors import Problem
from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.grid.sections import Sections
from feederlab.io.opendss.engine import SECONDS, Solution
from feederlab.network.case import Case
from feederlab.network.graph import components
from feederlab.powerflow.collapse import CollapseError
from feederlab.powerflow.flow import PowerFlow
from feederlab.powerflow.limits import TOLERANCE, Violation

_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def solve_states(
    grid: PhaseGrid, states: Sequence[Switched], seconds: float = SECONDS
) -> list[PhaseFlow]:
    solutions = grid.engine.solve([grid.commands(state) for state in states], seconds)
    return [PhaseFlow(grid, *pair) for pair in zip(states, solutions, strict=True)]


def circuit_flow(case: Case) -> PhaseFlow:
    grid = PhaseGrid(case)
    [flow] = solve_states(grid, [grid.present])
    if flow.fault:
        cause = flow.solution.fault and grid.engine.explain(grid.commands(grid.present))
        raise CollapseError([Problem(case.name, None, cause or flow.fault)])
    return flow


class PhaseFlow(PowerFlow):
    """The tables by bus and by branch sum the phases, and give the worst of them."""

    def __init__(self, grid: PhaseGrid, state: Switched, solution: Solution) -> None:
        self.case, self.grid, self.state, self.solution = grid.case, grid, state, solution
        self._wiring, self._closed = grid.wiring, grid.closed_in(state)

    @cached_property
    def fault(self) -> str:
        """Why this state is no answer, whatever the limits are."""
        names, wiring = self.case.branches.index, self._wiring
        for name in self.solution.open:
            row = names.get_indexer([name.removeprefix("line.")])[0]
            was_whole = not (wiring.given_closed[row] and wiring.branches[row].part["open"].any())
            if row >= 0 and self._closed[row] and was_whole:
                return f"the protection of {name} operates"
        return self.solution.fault

    @cached_property
    def live(self) -> np.ndarray:
        """By node."""
        return self.grid.energised(self.state) & self._wiring.is_phase

    @cached_property
    def _pu(self) -> np.ndarray:
        return np.where(self.live, np.abs(self.solution.voltage) / self._wiring.base_v, np.nan)

    @property
    def loss_kw(self) -> float:
        return self.solution.loss_kw if self.live.any() else 0.0

    @property
    def v_min_pu(self) -> float:
        return float(np.nanmin(self._pu)) if self.live.any() else 0.0

    @property
    def v_max_pu(self) -> float:
        return float(np.nanmax(self._pu)) if self.live.any() else 0.0

    @property
    def served_kw(self) -> float:
        return float(self._by_bus(self._wiring.loads).real.sum())

    @property
    def radial(self) -> bool:
        """Whether each phase is."""
        return not Sections(self.grid).walk(self.state).loop

    def _taken(self, devices: list[dict]) -> np.ndarray:
        return self.solution.power[[self._wiring.element[each["name"]] for each in devices]]

    def _by_bus(self, devices: list[dict]) -> np.ndarray:
        buses = self._wiring.buses
        found = np.zeros(len(buses), complex)
        np.add.at(found, buses.get_indexer([e["buses"][0] for e in devices]), self._taken(devices))
        return found

    def _worst(self, values: np.ndarray, kind: np.ufunc) -> np.ndarray:
        found = np.full(len(self._wiring.buses), np.nan)
        kind.at(found, self._wiring.bus, values)
        return found

    @cached_property
    def _unbalance(self) -> np.ndarray:
        """By bus with three phases, the negative sequence as a percentage of the positive."""
        wiring, live = self._wiring, self.live
        phasors = np.full((len(wiring.buses), 3), np.nan, complex)
        phasors[wiring.bus[live], wiring.phase[live] - 1] = self.solution.voltage[live]
        one, other = np.abs(phasors @ _TURN), np.abs(phasors @ _TURN.conj())
        with np.errstate(invalid="ignore"):
            return 100 * np.minimum(one, other) / np.maximum(one, other)

    @cached_property
    def _outputs(self) -> np.ndarray:
        outputs = -self._taken(self.grid.units)
        added = [unit for unit in sorted(self.state.holding) if not self.grid.holds_as_given(unit)]
        outputs[added] = -self.solution.power[len(self._wiring.element) :]
        return outputs

    @cached_property
    def _checks(self) -> dict[str, tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]]:
        """For each kind of limit: the elements, values, limits, and the shares beyond them."""
        grid, case, wiring = self.grid, self.case, self._wiring
        buses, judged = case.buses, np.where(grid.is_source, np.nan, self._pu)
        low, high = self._worst(judged, np.fmin), self._worst(judged, np.fmax)
        amps, v_min, v_max = (
            wiring.branch_amps(self.solution.current),
            buses.v_min_pu.to_numpy(),
            buses.v_max_pu.to_numpy(),
        )
        checks = {
            "undervoltage": (buses.index, low, v_min, 1 - low / v_min),
            "overvoltage": (buses.index, high, v_max, high / v_max - 1),
            "overcurrent": (case.branches.index, amps, grid.i_max, amps / grid.i_max - 1),
        }
        if np.isfinite(most := buses.s_max_kva.to_numpy()).any():
            supply = np.abs(self._by_bus(wiring.sources))
            checks["source_overload"] = buses.index, supply, most, supply / most - 1
        if case.circuit and (limit := case.circuit.max_unbalance_percent) is not None:
            limits = np.full(len(buses), limit)
            checks["unbalance"] = buses.index, self._unbalance, limits, self._unbalance / limit - 1
        if rows := sorted(self.state.holding):
            units, output = case.generators.iloc[rows], self._outputs[rows]
            size = np.fmax([grid.units[row]["kva"] for row in rows], units.p_max_kw.to_numpy())
            beyond = [units.p_min_kw - output.real, output.real - units.p_max_kw]
            beyond += [units.q_min_kvar - output.imag, output.imag - units.q_max_kvar]
            over = np.nanmax([*beyond, np.abs(output) - size], axis=0) / size
            checks["generator_limit"] = units.index, np.abs(output), size, over
        return checks

    @cached_property
    def excess(self) -> float:
        """The sum of the shares by which limits are passed; infinite without a solution."""
        if self.fault:
            return np.inf
        return float(sum(over[over > TOLERANCE].sum() for *_, over in self._checks.values()))

    @cached_property
    def violations(self) -> list[Violation]:
        found = []
        for kind, (names, value, limit, over) in self._checks.items():
            broken = np.flatnonzero(over > TOLERANCE)
            for at in broken[np.argsort(-over[broken])]:
                found.append(
                    Violation(kind, names[at], float(value[at]), round(float(limit[at]), 9))
                )
        dark = np.bincount(self._wiring.bus, self.grid.node_kw * ~self.live, len(self.case.buses))
        names = self.case.buses.index
        return found + [
            Violation("unserved", names[at], float(dark[at]), 0.0) for at in np.flatnonzero(dark)
        ]

    @cached_property
    def bus_phases(self) -> pd.DataFrame:
        """Voltage and nominal load by bus and phase, which is the number of OpenDSS's node."""
        wiring = self._wiring
        columns = {
            "v_pu": self._pu,
            "angle_deg": np.where(self.live, np.angle(self.solution.voltage, deg=True), np.nan),
            "energised": self.live,
            "load_kw": self.grid.node_kw,
        }
        index = pd.MultiIndex.from_arrays(
            [wiring.buses[wiring.bus], wiring.phase], names=["bus", "phase"]
        )
        order = np.lexsort((wiring.phase, wiring.bus))
        return pd.DataFrame(columns, index).iloc[order[(wiring.is_phase & wiring.reachable)[order]]]

    @cached_property
    def _entering(self) -> np.ndarray:
        """By conductor, in kVA."""
        voltage = np.append(self.solution.voltage, 0)[self._wiring.conductor_node]
        return voltage * self.solution.current.conj() / 1000

    @cached_property
    def branch_phases(self) -> pd.DataFrame:
        """The current and power that enter each branch at `from_bus`, by phase."""
        wiring = self._wiring
        rows = np.append(wiring.is_phase, False)[wiring.conductor_node]
        rows &= (wiring.conductor_branch >= 0) & (wiring.conductor_side == 0)
        keys = [
            self.case.branches.index[wiring.conductor_branch[rows]],
            wiring.phase[wiring.conductor_node[rows]],
        ]
        columns = {
            "i_a": np.abs(self.solution.current[rows]),
            **_kw_and_kvar("p_kw", "q_kvar", self._entering[rows]),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(keys, names=["branch", "phase"]))

    @cached_property
    def buses(self) -> pd.DataFrame:
        """`v_pu` is the lowest phase's, and `phases` names those with supply."""
        wiring, used = self._wiring, self._closed
        label = components(len(wiring.buses), wiring.start[used], wiring.end[used])
        roots = wiring.bus[self.grid.roots(self.state)][::-1]
        source = np.full(len(label), "", dtype=object)
        source[label[roots]] = wiring.buses[roots]
        bits = np.bincount(wiring.bus[self.live], 2.0 ** (wiring.phase[self.live] - 1), len(label))
        angles = self.bus_phases.angle_deg.groupby("bus").first()
        columns = {
            "v_pu": self._worst(self._pu, np.fmin),
            "angle_deg": angles.reindex(wiring.buses).to_numpy(),
            "energised": bits > 0,
            "source": np.where(bits > 0, source[label], ""),
            **_kw_and_kvar("p_kw", "q_kvar", self._by_bus(wiring.loads)),
            **_kw_and_kvar("supply_kw", "supply_kvar", -self._by_bus(wiring.sources)),
            "phases": np.array(["", "1", "2", "12", "3", "13", "23", "123"])[bits.astype(int)],
            "v_max_pu": self._worst(self._pu, np.fmax),
            "unbalance_percent": self._unbalance,
        }
        return pd.DataFrame(columns, self.case.buses.index)

    @cached_property
    def branches(self) -> pd.DataFrame:
        wiring, table = self._wiring, self.case.branches
        ends = np.zeros((2, len(table) + 1), complex)
        np.add.at(ends, (wiring.conductor_side, wiring.conductor_branch), self._entering)
        amps = wiring.branch_amps(self.solution.current)
        columns = {
            "closed": self._closed,
            "i_a": amps,
            "loading_percent": 100 * amps / table.i_max_a,
            "loss_kw": ends.real.sum(axis=0)[:-1],
            **_kw_and_kvar("p_from_kw", "q_from_kvar", ends[0, :-1]),
            **_kw_and_kvar("p_to_kw", "q_to_kvar", ends[1, :-1]),
        }
        return table[["from_bus", "to_bus"]].assign(**columns)

    @cached_property
    def generators(self) -> pd.DataFrame:
        return self.case.generators[["bus"]].assign(**_kw_and_kvar("p_kw", "q_kvar", self._outputs))

    def script(self) -> str:
        """Taps and capacitors may settle elsewhere if they start elsewhere, so it sets them too."""
        engine, commands = (
            self.grid.engine,
            (*self.solution.damping, *self.grid.commands(self.state)),
        )
        preset = (*commands, *self.solution.settings)
        solution, [again] = self.solution, engine.solve([preset])
        if not again.damping and np.isclose(again.loss_kw, solution.loss_kw, rtol=2e-4):
            commands, solution = preset, again
        first = ["Set Mode=Snapshot"] * engine.script.left_snapshot
        last = ["Solve"] * solution.solves + [
            "Set Tolerance=1e-6",
            "Solve",
        ] * solution.polished
        return "\n".join([*first, *engine.limits, *commands, *last]) + "\n"


def _kw_and_kvar(active: str, reactive: str, power: np.ndarray) -> dict[str, np.ndarray]:
    return {active: power.real + 0.0, reactive: power.imag + 0.0}
