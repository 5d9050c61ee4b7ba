"""Our valid inequality, which gives the linear relaxation a bound on the losses."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.formulations.ferreira.approximation import Approximation
from feederlab.grid.ranges import bus_current
from feederlab.modeling.algebra import between
from feederlab.modeling.equation import Block, Constraints, equation
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import filled_tangents
from feederlab.modeling.topology import Topology

_LADDER = 1.25 ** np.arange(-21, 1)
"""The shares of all load at which a current's square gets a tangent."""


class LossFloor(Block):
    def __init__(
        self, topology: Topology, approximation: Approximation, current: Phasor, loss: cp.Expression
    ) -> None:
        self.grid, self._served, self._approximation = topology.grid, topology.served, approximation
        self._current, self._loss = current, loss

    @equation(
        latex=r"\text{loss} \ge \sum_{km} R_{km} |I_{km}|^2 + \sum_k (1 - \rho_k) \underline e_k"
    )
    def loss_floor(self) -> Constraints:
        """The loss is at least that of the currents, less what interpolating the loads can hide.

        By Tellegen's theorem, the power that enters the network is Σ R |I|². The model's loss
        differs from that by each load's error Re(V I*) - P. It is written for networks whose loads
        all have constant power, with no generators and with sources at set voltages.
        """
        grid, of_v = self.grid, self._approximation
        varying = grid.load_current.any() or grid.load_impedance.any() or grid.shunt.real.any()
        if varying or len(grid.generators) or grid.controlled.any() or not of_v.lattices:
            return []
        if (grid.z.real < 0).any() or grid.freedom.capacitor.real.any() or not grid.load.any():
            return []
        points = np.outer(np.full(grid.n_branch, bus_current(grid).sum()), _LADDER)
        most = np.ones((grid.n_branch, 1)) * np.append(np.ones(len(_LADDER)), np.inf)
        rows: Constraints = []
        squares = 0
        for name, part in (("re", self._current.re), ("im", self._current.im)):
            filled = self.variable(
                f"tangents_{name}", "branch", "", most.shape[1], bounds=[0, most]
            )
            size, square = filled_tangents(filled, points)
            rows, squares = [*rows, *between(-size, part, size)], squares + square
        hidden = self._least_error() @ self._served[of_v.buses.rows]
        return [*rows, self._loss >= grid.z.real @ squares + hidden]

    def _least_error(self) -> np.ndarray:
        """By bus. The error is the sum over pairs of corners a, b of λa λb Re(S (a - b)² / (a b)).
        The products λa λb sum to at most 1/4 across a cell, and to at most 1/4 along it."""
        re, im = self._approximation.points
        v = re[:, :, None] + 1j * im[:, None, :]
        power = self.grid.load_power[self._approximation.buses.rows, None, None]

        def least(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (power * (a - b) ** 2 / (a * b)).real.min(axis=(1, 2)).clip(None, 0)

        diagonals = least(v[:, 1:, 1:], v[:, :-1, :-1]), least(v[:, 1:, :-1], v[:, :-1, 1:])
        across = np.min([least(v[:, :, 1:], v[:, :, :-1]), *diagonals], axis=0)
        return (across + least(v[:, 1:], v[:, :-1])) / 4
