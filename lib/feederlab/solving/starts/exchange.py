"""Branch exchange on a model's own flows, which proposes states for that model to judge.

While each bus draws what it does in the model's solution, an exchange adds one current round one
loop. So the loss after every possible exchange is a quadratic that takes no solve.
"""

from __future__ import annotations

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.grid.grid import Grid

_STEPS_PER_TIE = 2000


def exchanged(
    grid: Grid, ties: np.ndarray, loops: np.ndarray, flow: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Other ties for these `loops`, by annealing from a random temperature."""
    on = np.flatnonzero(loops.any(axis=0))
    flow, r = flow[on], grid.z.real[on]
    per_loop = r @ np.abs(flow) ** 2 / len(ties) + 1e-12
    heat = per_loop * np.geomspace(10 ** random.uniform(-2, -0.3), 1e-3, _STEPS_PER_TIE * len(ties))
    heat[-20 * len(ties) :] = 1e-9 * per_loop
    opened, loops = np.searchsorted(on, ties), np.ascontiguousarray(loops[:, on], np.int8)
    _anneal(opened, loops, flow, r, grid.switchable[on], heat, random)
    return on[opened]


@compiled()
def _anneal(
    opened: np.ndarray,
    loops: np.ndarray,
    flow: np.ndarray,
    r: np.ndarray,
    switchable: np.ndarray,
    heat: np.ndarray,
    random: np.random.Generator,
) -> None:
    """At each step one loop opens anew, the more likely where that leaves less loss."""
    members = np.empty(len(r), np.int64)
    for step in range(len(heat)):
        t, count = step % len(opened), 0
        pull, resistance = 0j, 0.0
        for b in range(len(r)):
            if loops[t, b] != 0:
                members[count] = b
                count += 1
                pull += loops[t, b] * r[b] * flow[b]
                resistance += r[b]
        best, least = opened[t], np.inf
        loop = members[:count]
        for b in loop:
            # Opening a branch sends minus its flow round the loop.
            sent = -1.0 * loops[t, b] * flow[b]
            across = resistance * sent + 2 * pull
            change = across.real * sent.real + across.imag * sent.imag
            if switchable[b] and change < 12 * heat[step]:
                change += heat[step] * np.log(1e-300 - np.log(1 - random.random()))
                if change < least:
                    best, least = b, change
        if best == opened[t]:
            continue
        opened[t], sign = best, loops[t, best]
        added = -1.0 * sign * flow[best]
        for b in loop:
            flow[b] += loops[t, b] * added
        for other in range(len(opened)):
            shared = loops[other, best] * sign
            if other != t and shared != 0:
                for b in loop:
                    loops[other, b] -= shared * loops[t, b]
