"""An unbalanced case as arrays, and the commands that take its circuit to a state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.io.opendss.convert import as_read
from feederlab.io.opendss.engine import Commands, engine_for
from feederlab.io.opendss.syntax import Word
from feederlab.network.case import Case

_EDITABLE = {
    "buses": {
        "p_kw",
        "q_kvar",
        "source_in_service",
        "v_min_pu",
        "v_max_pu",
        "s_max_kva",
        "priority",
        "x",
        "y",
        "name",
    },
    "branches": {"closed", "switchable", "in_service", "i_max_a", "open_end", "name"},
    "generators": {
        *("p_kw", "q_kvar", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar", "name"),
        *("grid_forming", "is_reference", "curtail_cost_per_mwh", "v_set_pu"),
    },
}
_TERMINALS = {"both": (0, 1), "from": (0,), "to": (1,)}


class Switched(NamedTuple):
    """A state, by rows of the case's tables."""

    changed: frozenset[int] = frozenset()
    """The branches that leave the case's state."""
    holding: frozenset[int] = frozenset()
    """The generators that hold an island."""
    off: frozenset[int] = frozenset()
    """Those that are left off."""


class PhaseGrid:
    """What the user may change in the tables is passed on to the engine. The rest is refused."""

    def __init__(self, case: Case) -> None:
        assert case.circuit is not None
        self.case, self.engine = case, engine_for(case.circuit)
        self.wiring = wiring = self.engine.wiring
        self._given = given = as_read(self.engine)
        _check_edits(case, given)
        buses, branches, units = case.buses, case.branches, case.generators
        self.closed, self.in_service = (
            branches.closed.to_numpy(bool),
            branches.in_service.to_numpy(bool),
        )
        self.switchable = branches.switchable.to_numpy(bool) & self.in_service
        self.i_max = branches.i_max_a.fillna(np.inf).to_numpy()
        self.v_min, self.v_max = (
            buses[name].to_numpy()[wiring.bus] for name in ("v_min_pu", "v_max_pu")
        )
        self.is_source = wiring.is_source & buses.source_in_service.to_numpy(bool)[wiring.bus]
        self.node_kw = buses.p_kw.to_numpy()[wiring.bus] * wiring.load_share
        by_name = {unit["name"]: unit for unit in wiring.units}
        self.units = [by_name[name] for name in units.index]
        self.unit_nodes = [wiring.nodes(unit) for unit in self.units]
        self.present = Switched(holding=frozenset(np.flatnonzero(units.is_reference).tolist()))
        self._open_end = branches.open_end.to_numpy()
        self._outputs = (units.p_kw + 1j * units.q_kvar).to_numpy()
        self._retuned = ~np.isclose(
            self._outputs, given.generators.p_kw + 1j * given.generators.q_kvar, 1e-12, 1e-12
        )
        self.load_factors = self._load_factors()
        self._edits = self._load_commands()
        self._edits += [
            _command("Disable", source["name"])
            for source in wiring.sources
            if not self.is_source[wiring.nodes(source)].any()
        ]

    def _load_factors(self) -> np.ndarray:
        """By bus, how many times its given size the active and the reactive load is."""
        now, given = (
            each.buses[["p_kw", "q_kvar"]].to_numpy() for each in (self.case, self._given)
        )
        if (new := ((given == 0) & (now != 0)).any(axis=1)).any():
            raise InputError(
                f"bus {self.wiring.buses[new][0]} has no such load in the circuit to scale; "
                "add one in the script, which says on which phases it is"
            )
        return np.divide(now, given, out=np.ones_like(now), where=given != 0)

    def _load_commands(self) -> list[str]:
        if (self.load_factors == 1).all():
            return []
        loads = self.wiring.loads
        factors = self.load_factors[self.wiring.buses.get_indexer([e["buses"][0] for e in loads])]
        return [
            _command(
                "Edit",
                load["name"],
                f"kW={p * load['power'].real:.12g} kvar={q * load['power'].imag:.12g}",
            )
            for load, (p, q) in zip(loads, factors, strict=True)
            if (p, q) != (1, 1)
        ]

    def closed_in(self, state: Switched) -> np.ndarray:
        closed = self.closed.copy()
        closed[list(state.changed)] ^= True
        return closed

    def roots(self, state: Switched) -> np.ndarray:
        roots = self.is_source.copy()
        roots[[node for unit in state.holding for node in self.unit_nodes[unit]]] = True
        return roots

    def energised(self, state: Switched) -> np.ndarray:
        """By node."""
        return self.wiring.energised(self.closed_in(state), self.roots(state))

    def commands(self, state: Switched) -> Commands:
        """From the circuit as compiled to this state."""
        closed, wiring, controls = (
            self.closed_in(state),
            self.wiring,
            self.engine.description["controls"],
        )
        failed = ~self.in_service & self._given.branches.in_service.to_numpy()
        opens, closes = [], []
        for row in np.flatnonzero((closed != wiring.given_closed) | failed).tolist():
            branch = wiring.branches[row]
            name = branch.part["name"]
            opens += [
                _command("Disable", c)
                for c, line, _ in controls
                if line == name and c.startswith("swtcontrol.")
            ]
            if closed[row]:
                closes += [_command("Enable", name)] * (not branch.part["enabled"])
                closes += [_command("Close", name, str(t + 1)) for t in (0, branch.terminal)]
            else:
                sides = _TERMINALS["both" if failed[row] else self._open_end[row]]
                opens += [_command("Open", name, str(1 + side * branch.terminal)) for side in sides]
        return (*opens, *closes, *self._edits, *self._unit_commands(state))

    def _unit_commands(self, state: Switched) -> list[str]:
        """A generator without supply stops. A stiff source stands for one that holds an island."""
        live, commands = self.energised(state), []
        for row, (unit, nodes) in enumerate(zip(self.units, self.unit_nodes, strict=True)):
            name, output = unit["name"], self._outputs[row]
            stopped = row in state.off or (self._retuned[row] and output == 0)
            if row in state.holding and not self.holds_as_given(row):
                commands += [_command("Disable", name), self._island_source(row)]
            elif row in state.holding:
                continue
            elif stopped or not live[nodes].any():
                commands.append(_command("Disable", name))
            elif self.holds_as_given(row):
                commands.append(_command("Edit", name, "ControlMode=GFL"))
            elif self._retuned[row]:
                if not name.startswith("generator."):
                    raise InputError(
                        f"{name} can only be set to 0 here; change its output in the script"
                    )
                commands.append(
                    _command("Edit", name, f"kW={output.real:.12g} kvar={output.imag:.12g}")
                )
        return commands

    def holds_as_given(self, unit: int) -> bool:
        return (
            self.units[unit]["forming"] and not self.wiring.given_live[self.unit_nodes[unit]].any()
        )

    def _island_source(self, unit: int) -> str:
        nodes, wiring = self.unit_nodes[unit], self.wiring
        bus = ".".join([self.units[unit]["buses"][0], *map(str, wiring.phase[nodes])])
        # The engine spreads a source's phases evenly, and takes its base between two of them.
        kv = wiring.base_v[nodes[0]] / 1000 * {1: 1, 2: 2, 3: np.sqrt(3)}[len(nodes)]
        held = self.case.generators.v_set_pu.fillna(1.0).iloc[unit]
        name = "vsource.island_" + self.units[unit]["name"].replace(".", "_")
        ohm = 1e-5 * kv**2
        given = f"{Word('bus1', bus)} phases={len(nodes)} basekv={kv:.9g} pu={held:g}"
        return _command("New", name, f"{given} r1=0 x1={ohm:.3g} r0=0 x0={ohm:.3g}")


def _command(verb: str, name: str, rest: str = "") -> str:
    return f"{verb} {Word('', name[0].upper() + name[1:])} {rest}".strip()


def _check_edits(case: Case, given: Case) -> None:
    for name, table in case.tables.items():
        first = given.tables[name]
        if not table.index.equals(first.index) and len(table) + len(first):
            raise InputError(
                f"the rows of {name} must stay those of the OpenDSS circuit, in its order; "
                "add or remove elements in the script"
            )
        for column in (c for c in first if len(table) and c not in _EDITABLE.get(name, ())):
            now, was = table[column].to_numpy(), first[column].to_numpy()
            if (differs := (now != was) & ~(pd.isna(now) & pd.isna(was))).any():
                raise InputError(
                    f"{column} of {table.index.name} {table.index[differs][0]} cannot be changed "
                    "in the tables of an OpenDSS circuit; change the script"
                )
