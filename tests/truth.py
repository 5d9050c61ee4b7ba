"""Brute force that shares no code with the library: a dense power flow of every radial state."""

from itertools import combinations
from typing import NamedTuple

import numpy as np


class Solved(NamedTuple):
    closed: np.ndarray
    v: np.ndarray
    i_a: np.ndarray
    supply_kva: np.ndarray
    loss_kw: float
    feasible: bool
    operations: int


class Network:
    """A case's tables in per unit of 1 MVA, for one voltage level."""

    def __init__(self, case):
        self.bus = {name: values.to_numpy() for name, values in case.buses.items()}
        self.line = line = {name: values.to_numpy() for name, values in case.branches.items()}
        self.start = case.buses.index.get_indexer(line["from_bus"])
        self.end = case.buses.index.get_indexer(line["to_bus"])
        self.kv = self.bus["base_kv"][0]
        self.z = (line["r_ohm"] + 1j * line["x_ohm"]) / self.kv**2
        self.half = (line["g_us"] + 1j * line["b_us"]) * 0.5e-6 * self.kv**2
        self.n, self.source = len(case.buses), self.bus["is_source"]
        self.generation = np.zeros(self.n, complex)
        at = case.buses.index.get_indexer(case.generators.bus)
        output = case.generators.p_kw + 1j * case.generators.q_kvar
        np.add.at(self.generation, at, output.to_numpy(complex) / 1000)

    def groups(self, closed):
        """A label for each bus, with all sources as one; None if there is a loop."""
        label = np.where(self.source, -1, np.arange(self.n))
        for a, b in zip(self.start[closed], self.end[closed], strict=True):
            if label[a] == label[b]:
                return None
            label[label == max(label[a], label[b])] = min(label[a], label[b])
        return label

    def drawn(self, v):
        def share(part):
            z, i = self.bus[f"{part}_z_share"], self.bus[f"{part}_i_share"]
            return z * v**2 + i * v + 1 - z - i

        load = self.bus["p_kw"] * share("p") + 1j * self.bus["q_kvar"] * share("q")
        shunt = (self.bus["shunt_kw"] + 1j * self.bus["shunt_kvar"]) * v**2
        return (load + shunt) / 1000 - self.generation

    def solve(self, closed):
        """Unknown voltages and series currents together, so that zero impedance is no problem."""
        n, m, tap = self.n, len(closed), self.line["tap"]
        live = self.groups(closed) == -1
        stub = self.half + self.half / (1 + self.z * self.half)
        at_start = np.where(closed, self.half, stub * (self.line["open_end"] == "to")) / tap**2
        at_end = np.where(closed, self.half, stub * (self.line["open_end"] == "from"))
        matrix = np.zeros((n + m, n + m), complex)
        for k, (a, b) in enumerate(zip(self.start, self.end, strict=True)):
            matrix[a, a] += at_start[k]
            matrix[b, b] += at_end[k]
            matrix[a, n + k], matrix[b, n + k], matrix[n + k, n + k] = 1 / tap[k], -1, 1
            if closed[k] and live[a]:
                matrix[n + k, [a, b, n + k]] = 1 / tap[k], -1, -self.z[k]
        leaving = matrix[:n].copy()
        held = self.source | ~live
        matrix[:n][held] = np.eye(n, n + m)[held]
        inverse, v = np.linalg.inv(matrix), np.ones(n, complex)
        for _ in range(200):
            right = np.where(held, self.bus["v_set_pu"] * live, -np.conj(self.drawn(abs(v)) / v))
            x, before = inverse[:, :n] @ right, v
            v = np.where(live, x[:n], 1)
            if abs(v - before).max() < 1e-12:
                break
        else:
            return None
        near, far, series = x[self.start], x[self.end], x[n:]
        into = series / tap + at_start * near, at_end * far - series
        loss = (near * np.conj(into[0]) + far * np.conj(into[1])).real.sum()
        i_a = np.maximum(abs(into[0]) * tap, abs(into[1])) * 1000 / (3**0.5 * self.kv) * closed
        supply = 1000 * abs(v * np.conj(leaving @ x) + self.drawn(abs(v))) * self.source
        broken = (
            (~held & (abs(v) < self.bus["v_min_pu"] * (1 - 1e-6))).any()
            or (~held & (abs(v) > self.bus["v_max_pu"] * (1 + 1e-6))).any()
            or (i_a > self.line["i_max_a"] * (1 + 1e-6)).any()
            or (supply > self.bus["s_max_kva"] * (1 + 1e-6)).any()
        )
        operations = int((closed != self.line["closed"]).sum())
        return Solved(closed, abs(v) * live, i_a, supply, 1000 * loss, not broken, operations)


def radial_states(network):
    free = np.flatnonzero(network.line["switchable"])
    fixed = network.line["closed"] & ~network.line["switchable"]
    for chosen in combinations(free, (~network.source).sum() - fixed.sum()):
        closed = fixed.copy()
        closed[list(chosen)] = True
        if network.groups(closed) is not None:
            yield closed


def enumerate_states(case):
    network = Network(case)
    return [state for closed in radial_states(network) if (state := network.solve(closed))]


def least_loss(case, max_operations=np.inf):
    """The least loss within the limits; None if no radial state keeps to them."""
    states = enumerate_states(case)
    losses = [s.loss_kw for s in states if s.feasible and s.operations <= max_operations]
    return min(losses, default=None)


def solved(case):
    """The present state of a radial case."""
    return Network(case).solve(case.branches.closed.to_numpy())
