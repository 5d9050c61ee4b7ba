"""LinDist3Flow: lossless branch flows by phase, for unbalanced circuits.

It takes the phases to be 120 degrees apart, and the loads to be their nominal powers. So it is an
approximation, which proposes states and bounds nothing.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.errors import InputError
from feederlab.grid.backbone import REGULATION, Backbone
from feederlab.grid.phases import Switched
from feederlab.grid.sections import SOURCE
from feederlab.modeling.algebra import between, finite, flags, in_polygon, switched, times, where
from feederlab.modeling.equation import Constraints, Elements, equation
from feederlab.modeling.formulation import Formulation
from feederlab.network.graph import incidence

_MOST_V_SQUARED = 2.0


class LinDist3Flow(Formulation):
    """A node is one phase of a bus, and a conductor one phase of a branch, once what no switch
    separates is merged. A section is all the nodes that no switch separates."""

    grid: Any
    """The `Backbone`."""

    def prepare(self, grid: Any) -> Any:
        if not isinstance(grid, Backbone):
            raise InputError(
                f"{self.name} is for unbalanced OpenDSS circuits, and this case is balanced"
            )
        return grid

    def elements(self, over: str) -> Elements:
        """`over` is `node`, `conductor`, `section`, `switch` or `pole` (a switch's phase)."""
        net: Backbone = self.grid
        counts = {
            "node": len(net.nodes),
            "conductor": len(net.start),
            "section": len(self._sections),
        }
        rows = {"switch": self._switches, "pole": self._poles[0]}
        if over in rows:
            return Elements("branch", rows[over])
        return Elements(over, np.arange(counts[over])) if over in counts else getattr(self, over)

    def declare(self) -> None:
        net: Backbone = self.grid
        sections, grid = net.sections, net.grid
        self._switches = np.array(sorted(sections.pairs), dtype=int)
        poles = [(row, *pair) for row in self._switches for pair in sections.pairs[row]]
        self._poles = np.array(poles, dtype=int).reshape(-1, 3).T
        self._sections = np.union1d(net.section, [SOURCE, *self._poles[1], *self._poles[2]])
        is_switch = np.isin(np.arange(len(grid.closed)), self._switches)
        self.switch, self._closed = flags(is_switch, grid.closed, "closed")
        self.switch.elements = self.elements("switch")
        self.live = self.variable("energised", "section", boolean=True)
        self.holds = self.variable(
            "holds", Elements("generator", np.array(net.formers, int)), boolean=True
        )
        self.in_use = self.variable("in_use", "pole", nonneg=True)
        self.p, self.q = (self.variable(n, "conductor", u) for n, u in (("p", "kW"), ("q", "kvar")))
        self.v_squared = self.variable("v_squared", "node", "pu²")
        self.node_live = self.live[self.place(net.section)]
        self._held = np.zeros((len(net.nodes), len(net.formers)))
        for column, unit in enumerate(net.formers):
            self._held[np.searchsorted(net.nodes, grid.unit_nodes[unit]), column] = 1
        self._most = float(np.abs(net.load).sum()) + 1e-6

        leaving = incidence(len(net.nodes), net.start) - incidence(len(net.nodes), net.end)
        self.supply = times(net.load.real, self.node_live) + leaving @ self.p
        self.supply_q = times(net.load.imag, self.node_live) + leaving @ self.q
        a, root = net.phasor, net.resistance_root
        current = (
            times(a.real, self.p) + times(a.imag, self.q),
            times(a.imag, self.p) - times(a.real, self.q),
        )
        self.loss = (
            sum(cp.sum(cp.square(root @ part)) for part in current)
            + net.lateral_loss @ self.node_live
        )

    def place(self, sections: Any) -> np.ndarray:
        """The entries of `live` for these sections."""
        return np.searchsorted(self._sections, sections)

    @property
    def closed(self) -> cp.Expression:
        return self._closed

    @property
    def decisions(self) -> cp.Expression:
        return cp.hstack([each for each in (self.switch, self.holds, self.live) if each.size])

    def state(self) -> Switched:
        """That of the last solution."""
        net: Backbone = self.grid
        closed = self.switch.value > 0.5 if self.switch.size else np.zeros(0, bool)
        changed = self._switches[closed != net.grid.closed[self._switches]]
        holding = np.array(net.formers)[self.holds.value > 0.5] if net.formers else np.zeros(0, int)
        return Switched(frozenset(changed.tolist()), frozenset(holding.tolist()))

    @equation(
        latex=r"\sum_i S_{ij}^\phi - \sum_k S_{jk}^\phi = e_j^\phi s_j^\phi", over="node", unit="kW"
    )
    def phase_balance(self) -> Constraints:
        """A node with supply takes its load. A load between two phases is shared between them."""
        free = ~self.grid.is_source & ~self._held.any(axis=1)
        return where(free, self.supply == 0, self.supply_q == 0)

    @equation(latex=r"|P_{ij}^\phi|, |Q_{ij}^\phi| \le M x_{ij}", over="conductor", unit="kW")
    def flow_limits(self) -> Constraints:
        """An open switch carries nothing in any phase."""
        on, most = self.closed[self.grid.branch], self._most
        rows = [*switched(-most, self.p, most, on), *switched(-most, self.q, most, on)]
        return where(np.isin(self.grid.branch, self._switches), *rows)

    def _mismatch(self, ratio: Any) -> cp.Expression:
        net, v = self.grid, self.v_squared
        drop = net.drop.real @ self.p - net.drop.imag @ self.q
        return times(ratio**2, v[net.start]) - drop - v[net.end]

    @equation(
        latex=r"\left|n^2 v_i^\phi - v_j^\phi - 2\,\mathrm{Re} \sum_\psi \frac{a_\phi}{a_\psi} "
        r"\bar z_{ij}^{\phi\psi} S_{ij}^\psi\right| \le M (1 - x_{ij})",
        over="conductor",
        unit="pu²",
    )
    def voltage_drop(self) -> Constraints:
        """Each phase's power lowers the voltage of all phases. The $a$ are their unit phasors."""
        net, most = self.grid, _MOST_V_SQUARED
        return where(
            ~net.regulated,
            *switched(-most, self._mismatch(net.ratio), most, 1 - self.closed[net.branch]),
        )

    @equation(
        latex=r"0.9^2 v_i^\phi \le v_j^\phi + \Delta_{ij}^\phi \le 1.1^2 v_i^\phi",
        over="conductor",
        unit="pu²",
    )
    def regulators(self) -> Constraints:
        """A regulator may take any ratio in its range. In the engine, its control chooses."""
        lowest, highest = self._mismatch(1 - REGULATION), self._mismatch(1 + REGULATION)
        return where(self.grid.regulated, lowest <= 0, highest >= 0)

    @equation(
        latex=r"e_i^\phi \underline V_i^2 \le v_i^\phi \le \overline V_i^2", over="node", unit="pu²"
    )
    def voltage_limits(self) -> Constraints:
        """Narrowed by the present drop along the laterals. A source holds its present voltage."""
        net, v = self.grid, self.v_squared
        highest = np.minimum(net.v_max**2, _MOST_V_SQUARED)
        return [
            *where(~net.is_source, *between(times(net.v_min**2, self.node_live), v, highest)),
            *where(net.is_source, v == net.v_given**2),
        ]

    @equation(
        latex=r"|S_{ij}^\phi| \le \overline I_{ij} \overline V_j", over="conductor", unit="kVA"
    )
    def current_limits(self) -> Constraints:
        """The ratings, as polygons at the highest voltage that is allowed."""
        net = self.grid
        radius = finite(net.s_max) * net.v_max[net.end].clip(1, 1.1)
        return where(net.s_max < self._most, *in_polygon(self.p, self.q, radius))

    @equation(
        latex=r"|e_i^\phi - e_j^\phi| \le 1 - x_{ij},\quad u_{ij}^\phi = x_{ij} e_i^\phi",
        over="pole",
    )
    def switch_poles(self) -> Constraints:
        """A closed switch joins the sections of each of its phases. One pole is in use if it is
        closed and has supply."""
        if not self.switch.size:
            return []
        on, (one, other) = (
            self.closed[self._poles[0]],
            (self.live[self.place(k)] for k in self._poles[1:]),
        )
        return [
            *switched(-1, one - other, 1, 1 - on),
            self.in_use <= on,
            self.in_use <= one,
            self.in_use >= on + one - 1,
        ]

    @equation(
        latex=r"\sum u_{ij}^\phi + \sum h_g^\phi = \sum e_s,"
        r"\quad \sum_r f_{rs} - \sum_t f_{st} = e_s,"
        r"\quad |f| \le N u"
    )
    def radiality(self) -> Constraints:
        """Each phase is a tree: a section with supply has one path to a source, or to a generator
        that holds an island."""
        net, count = self.grid, len(self._sections)
        roots = [
            (self.place(s), k)
            for k, unit in enumerate(net.formers)
            for s in net.sections.of_unit[unit]
        ]
        tail = np.append(self.place(self._poles[1]), np.zeros(len(roots), int))
        head = np.append(self.place(self._poles[2]), [at for at, _ in roots]).astype(int)
        if not len(tail):
            return [self.live == (self._sections == SOURCE)]
        used = cp.hstack(
            [*[self.in_use] * bool(self.in_use.size), *(self.holds[k : k + 1] for _, k in roots)]
        )
        flow = cp.Variable(len(tail), name="fictitious_flow")
        arriving = (incidence(count, head) - incidence(count, tail)) @ flow
        return [
            self.live[0] == 1,
            cp.sum(used) == cp.sum(self.live) - 1,
            *where(self._sections != SOURCE, arriving == self.live),
            *switched(-count, flow, count, used),
        ]

    @equation(latex=r"e_i^\phi = e_i^\psi")
    def no_single_phasing(self) -> Constraints:
        """A load, generator or winding of several phases has supply in all of them or in none."""
        known = set(self._sections.tolist())
        groups = [sorted(group & known) for group in self.grid.sections.joined]
        pairs = self.place([(group[0], other) for group in groups for other in group[1:]])
        return [self.live[pairs[:, 0]] == self.live[pairs[:, 1]]] if len(pairs) else []

    @equation(
        latex=r"|s_g^\phi| \le M h_g,\quad \sum_\phi P_g^\phi \le \overline P_g h_g,"
        r"\quad h_g = 1 \Rightarrow v_g^\phi = 1"
    )
    def islands(self) -> Constraints:
        """A generator that holds an island supplies it, within its limits, at its set voltage."""
        net = self.grid
        if not net.formers:
            return []
        units, on, most = (
            net.grid.case.generators.iloc[net.formers],
            self._held @ self.holds,
            self._most,
        )
        held = self._held @ units.v_set_pu.fillna(1.0).to_numpy() ** 2
        rows = [*switched(-most, self.supply, most, on), *switched(-most, self.supply_q, most, on)]
        rows += switched(-_MOST_V_SQUARED, self.v_squared - held, _MOST_V_SQUARED, 1 - on)
        most_p = units.p_max_kw.fillna(units.p_kw).to_numpy() / net.base_kva
        return [*where(self._held.sum(axis=1) > 0, *rows), self._held.T @ self.supply <= most_p]
