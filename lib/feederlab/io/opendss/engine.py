"""A compiled circuit, which solves states and remembers them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feederlab.basics.errors import Problem
from feederlab.io.opendss.process import EngineStopped, Process
from feederlab.io.opendss.screen import Screened, Vocabulary, screen
from feederlab.io.opendss.syntax import Word
from feederlab.io.opendss.wiring import Wiring
from feederlab.io.text import refusal
from feederlab.network.circuit import Circuit

SECONDS = 120.0
"""For compiling a circuit, and at most for solving one state."""
_ITERATIONS = {"MaxIterations": 100, "MaxControlIter": 50}
_MOST_ENGINES, _MOST_KEPT_BYTES = 3, 200 << 20
_FAULTS = {
    "flow": "the power flow does not converge",
    "controls": "the controls do not settle",
    "time": "the engine ran out of time",
}

Commands = tuple[str, ...]


class Solution(NamedTuple):
    """What the engine finds in one state. With a `fault`, it finds nothing."""

    fault: str = ""
    voltage: np.ndarray = np.zeros(0)
    """By node, in volts."""
    current: np.ndarray = np.zeros(0)
    """By conductor of each terminal of each line, transformer and shunt, in amperes."""
    power: np.ndarray = np.zeros(0)
    """By element, the kVA that it takes. Those that the state's commands add come last."""
    loss_kw: float = np.nan
    open: Sequence[str] = ()
    """The lines under a control, fuse or relay that are open."""
    settings: Sequence[str] = ()
    """Commands for the taps and capacitors as they settled."""
    solves: int = 1
    """How often it took `Solve` for the loss to be steady."""
    polished: bool = False
    """Whether it converged to 1e-6 pu, and not just to the script's tolerance."""
    damping: Commands = ()
    """If it converged only so, the commands that shorten the steps by which the engine seeks the
    reactive power of generators that hold a voltage. They change no set point."""

    @property
    def timed_out(self) -> bool:
        return self.fault == _FAULTS["time"]


class Engine:
    def __init__(self, source: Path | Circuit) -> None:
        self._where = str(source) if isinstance(source, Path) else "the saved circuit"
        self._process, self._lock = Process(), threading.RLock()
        self._solved: dict[Commands, Solution] = {}
        try:
            known = Vocabulary(*self._ask("vocabulary"))
            self.script: Screened = screen(source, known)
            self.remarks, self.description = self._compile()
        except BaseException:
            self._process.close()
            raise
        limits = zip(_ITERATIONS.items(), self.description["iterations"], strict=True)
        self.limits = tuple(f"Set {name}={most}" for (name, most), own in limits if own < most)
        """Commands that allow more iterations than the script does."""
        self._damping = tuple(
            f"Edit {Word('', each['name'])} PVFactor={each['step'] / 10:g}"
            for each in self.description["devices"]
            if "step" in each
        )

    def _ask(self, request: str, given: Any = None) -> Any:
        try:
            return self._process.ask(request, given, SECONDS)
        except EngineStopped as error:
            raise refusal(self._where, str(error)) from None

    def _compile(self) -> tuple[list[Problem], dict[str, Any]]:
        for name, data in self.script.files.items():
            (self._process.folder / name).write_bytes(data)
        remarks = []
        for at, message, fatal in self._ask("compile", self.script.commands):
            file, line = self.script.places[at] if at >= 0 else (self._where, None)
            if fatal:
                raise refusal(file, " ".join(message.split()), line)
            remarks.append(Problem(file, line, " ".join(message.split())))
        found = self._ask("describe", [f"Set {k}={most}" for k, most in _ITERATIONS.items()])
        if fault := found.get("fault"):
            raise refusal(self._where, _FAULTS.get(fault, fault))
        return remarks, found

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.description, self.given.voltage, self._where)

    @cached_property
    def given(self) -> Solution:
        """The circuit as the script leaves it."""
        return self._run([()], SECONDS, polish=True)[0]

    def solve(self, states: Sequence[Commands], seconds: float = SECONDS) -> list[Solution]:
        """Each state is the circuit as compiled, followed by its commands."""
        with self._lock:
            found = {state: self._solved.get(state) for state in states}
            new = [state for state, known in found.items() if known is None]
            polish = self.given.polished or bool(self.given.fault)
            found |= zip(new, self._run(new, min(seconds, SECONDS), polish), strict=True)
            if self._damping and (again := [s for s in new if s and _diverged(found[s])]):
                damped = self._run(
                    [(*self._damping, *s) for s in again], min(seconds, SECONDS), polish
                )
                found |= {
                    s: d._replace(damping=self._damping) for s, d in zip(again, damped, strict=True)
                }
            size = 16 * (3 * len(self.description["nodes"]) + len(self.description["names"]))
            while len(self._solved) * size > _MOST_KEPT_BYTES:
                del self._solved[next(iter(self._solved))]
            self._solved |= {k: v for k, v in found.items() if v and not v.timed_out}
            return [found[state] or Solution() for state in states]

    def explain(self, state: Commands) -> str:
        """Which control or element is at fault in a state that has no solution."""
        return self._run([state], SECONDS, polish=False, explain=True)[0].fault

    def _run(
        self, states: Sequence[Commands], seconds: float, polish: bool, explain: bool = False
    ) -> list[Solution]:
        if not states:
            return []
        if not self._process.alive:
            self._process = Process()
            self._compile()
        jobs = [([*self.limits, *state], polish, explain) for state in states]
        try:
            replies = self._process.ask("solve", jobs, seconds, len(jobs))
        except EngineStopped:
            replies = [{"fault": "time"}] * len(jobs)
        return [
            Solution(_FAULTS.get(each["fault"], each["fault"]))
            if "fault" in each
            else Solution(**each)
            for each in replies
        ]


def _diverged(solution: Solution | None) -> bool:
    return solution is not None and solution.fault == _FAULTS["flow"]


_ENGINES: dict[str, Engine] = {}
_OPENING = threading.Lock()


def engine_for(source: Path | Circuit) -> Engine:
    """The last few circuits stay compiled. Whatever the source, it is screened first."""
    with _OPENING:
        if isinstance(source, Circuit):
            key, engine = source.key, _ENGINES.pop(source.key, None) or Engine(source)
        else:
            key = (engine := Engine(source)).script.circuit.key
            _ENGINES.pop(key, None)
        _ENGINES[key] = engine
        while len(_ENGINES) > _MOST_ENGINES:
            del _ENGINES[next(iter(_ENGINES))]
        return engine
