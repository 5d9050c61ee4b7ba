"""The child process that holds the engine. It is run as a file, and imports nothing of feederlab.

Every state is solved on the circuit as the script left it, since taps and capacitors remember
earlier solves. On Linux a fork gives that state back at no cost; elsewhere it is compiled again.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

dss: Any = None
script: list[str] = []
nodes: dict[str, int] = {}
protected: list[str] = []
forking = sys.platform == "linux"

_CONTROLS_EXCEEDED, _DEFINED_TWICE = 485, 266
_POLISH_TOLERANCE, _POLISH_ITERATIONS = 1e-6, 25
_MOST_SOLVES = 5
_UNITS = ("generator", "pvsystem", "storage", "indmach012")


def ask(name: str) -> str:
    dss.Text.Command(f'? "{name}"')
    return dss.Text.Result()


def each(kind: str) -> Iterator[str]:
    """The names of a class's enabled elements, each of which is made the active one."""
    dss.Basic.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames():
        if dss.Circuit.SetActiveElement(f"{kind}.{name}") >= 0 and dss.CktElement.Enabled():
            yield f"{kind}.{name}".lower()


def vocabulary() -> tuple[list[str], list[str], dict[str, list[str]]]:
    executive, properties = dss.Executive, {}
    dss.Text.Command("New Circuit.names")
    dss.Text.Command("New Line.names")
    for kind in dss.Basic.Classes():
        with suppress(dss.DSSException):
            dss.Text.Command(f"New {kind}.names")
        if dss.Element.Name().lower().startswith(kind.lower()):
            properties[kind.lower()] = [name.lower() for name in dss.Element.AllPropertyNames()]
    commands = [executive.Command(k + 1).lower() for k in range(executive.NumCommands())]
    options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions())]
    return commands, options, properties


def compile_script(commands: list[str]) -> list[tuple[int, str, bool]]:
    """What the engine says: at which command, and whether that ended the run."""
    script[:], said = commands, []
    dss.Text.Command("Clear")
    for at, command in enumerate(commands):
        try:
            dss.Text.Command(command)
        except dss.DSSException as error:
            if error.args[0] != _CONTROLS_EXCEEDED:
                said.append((at, error.args[1], fatal := error.args[0] != _DEFINED_TWICE))
                if fatal:
                    return said
    if not dss.Basic.NumCircuits():
        said.append((-1, "defines no circuit; give the master file, which has `New Circuit`", True))
    return said


def settle() -> str:
    """Solve, and say what did not settle, if anything."""
    try:
        dss.Solution.Solve()
    except dss.DSSException as error:
        return "controls" if error.args[0] == _CONTROLS_EXCEEDED else str(error.args[1])
    finite = np.isfinite(dss.Circuit.Losses()).all()
    return "" if dss.Solution.Converged() and finite else "flow"


def polish() -> bool:
    dss.Solution.Convergence(min(_POLISH_TOLERANCE, dss.Solution.Convergence()))
    dss.Solution.MaxIterations(_POLISH_ITERATIONS)
    return not settle()


def open_conductors() -> np.ndarray:
    """Of the active element, by terminal and conductor."""
    element = dss.CktElement
    found = np.zeros((element.NumTerminals(), element.NumConductors()), dtype=bool)
    for terminal in (t for t in range(len(found)) if element.IsOpen(t + 1, 0)):
        found[terminal] = [element.IsOpen(terminal + 1, k + 1) for k in range(found.shape[1])]
    return found


def is_open(name: str) -> bool:
    dss.Circuit.SetActiveElement(name)
    return bool(open_conductors().any())


def figures() -> dict[str, Any]:
    voltage = np.zeros(len(nodes) + 1, complex)
    rows = [nodes.get(name, -1) for name in dss.Circuit.AllNodeNames()]
    voltage[rows] = np.array(dss.Circuit.AllBusVolts()).view(complex)
    return {
        "voltage": voltage[:-1],
        "current": np.array(dss.PDElements.AllCurrents(), float).view(complex),
        "power": np.array(dss.Circuit.AllElementLosses(), float).view(complex),
        "loss_kw": dss.Circuit.Losses()[0] / 1000,
        "open": [name for name in protected if is_open(name)],
        "settings": settings(),
    }


def settings() -> list[str]:
    """Commands that put the taps and capacitors where their controls have left them."""
    found, transformers = [], dss.Transformers
    for _ in dss.RegControls:
        transformers.Name(dss.RegControls.Transformer())
        transformers.Wdg(winding := dss.RegControls.TapWinding())
        name, tap = transformers.Name(), transformers.Tap()
        found.append(f'Edit "Transformer.{name}" wdg={winding} tap={tap:.10g}')
    for _ in dss.CapControls:
        dss.Capacitors.Name(name := dss.CapControls.Capacitor())
        states = [int(state) for state in dss.Capacitors.States()]
        found.append(f'Edit "Capacitor.{name}" states={states}')
        found.append(f'{"Close" if any(states) else "Open"} "Capacitor.{name}" 1')
    return found


def solve(commands: list[str], polished: bool, explain: bool) -> dict[str, Any]:
    """The figures of a state, or its `fault`. The engine's test of convergence can pass early, so
    it solves again until the loss is steady."""
    try:
        for command in commands:
            dss.Text.Command(command)
    except dss.DSSException as error:
        return {"fault": str(error.args[1])}
    if fault := settle():
        return {"fault": culprit(fault) if explain else fault}
    solves, before = 1, np.inf
    while solves < _MOST_SOLVES and not np.isclose(loss := dss.Circuit.Losses()[0], before, 1e-4):
        solves, before = solves + 1, loss
        if fault := settle():
            return {"fault": culprit(fault) if explain else fault}
    first = figures() | {"solves": solves}
    return figures() | {"solves": solves, "polished": True} if polished and polish() else first


def culprit(fault: str) -> str:
    """In words, which control or element keeps the circuit from settling."""
    if fault == "controls":
        dss.Text.Command("Get mode")  # Any command lets the engine go on after it has given up.
        acting: dict[str, None] = {}
        for _ in range(4):
            dss.Solution.SolveNoControl()
            dss.Solution.SampleControlDevices()
            acting |= {row.split(",")[-1].strip(): None for row in dss.CtrlQueue.Queue()[1:]}
            dss.Solution.DoControlActions()
        names = [
            name.lower()
            for name in dss.Circuit.AllElementNames()
            if name.partition(".")[2].lower() in acting and "control" in name.lower()
        ]
        return f"the control {', '.join(names or acting)} does not settle"
    if fault != "flow":
        return fault
    before = np.array(dss.Circuit.AllBusMagPu())
    dss.Solution.MaxIterations(1 + 2 * (dss.Solution.MaxIterations() // 2))
    dss.Solution.SolveNoControl()
    moved = np.nan_to_num(np.abs(np.array(dss.Circuit.AllBusMagPu()) - before), nan=np.inf)
    bus = dss.Circuit.AllNodeNames()[int(moved.argmax())].partition(".")[0]
    units = [name for kind in _UNITS for name in each(kind)]
    suspects = [name for name in units if name.startswith("gen") and ask(f"{name}.model") == "3"]
    loads = {name: dss.CktElement.BusNames()[0].partition(".")[0] for name in each("load")}
    sizes = {name: abs(float(ask(f"{name}.kva") or 0)) for name in [*loads, *units]}
    suspects += [name for name, at in loads.items() if at == bus]
    for name in list(dict.fromkeys(suspects + sorted(sizes, key=lambda n: -sizes[n])))[:8]:
        dss.Text.Command(f'Disable "{name}"')
        dss.YMatrix.SolutionInitialized(False)
        if not settle():
            return f"the power flow does not converge with {name}, and does without it"
        dss.Text.Command(f'Enable "{name}"')
    return f"the power flow does not converge, and the voltage of bus {bus} moves most"


def describe(limits: list[str]) -> dict[str, Any]:
    """The elements, with the switches as the script and its controls leave them."""
    circuit, element = dss.Circuit, dss.CktElement
    dss.Text.Command("MakeBusList")
    controls = [
        (name, ask(f"{name}.switchedobj").lower(), int(ask(f"{name}.switchedterm")))
        for kind in ("swtcontrol", "fuse", "recloser", "relay")
        for name in list(each(kind))
    ]
    found: dict[str, Any] = {
        "controls": controls,
        "locked": [n for n, _, _ in controls if n[0] == "s" and ask(f"{n}.lock") == "Yes"],
        "open_at_first": [name for _, name, _ in controls if is_open(name)],
        "regulators": {ask(f"{n}.transformer").lower(): n for n in list(each("regcontrol"))},
        "names": [name.lower() for name in circuit.AllElementNames()],
        "iterations": (dss.Solution.MaxIterations(), dss.Solution.MaxControlIterations()),
        "load_factor": dss.Solution.LoadMult(),
        "controls_off": dss.Solution.ControlMode() < 0,
        "name": circuit.Name(),
        "bases": {},
    }
    for command in limits:
        if int(command.partition("=")[2]) > found["iterations"]["Control" in command]:
            dss.Text.Command(command)
    settled = not settle()
    for bus in circuit.AllBusNames():
        circuit.SetActiveBus(bus)
        found["bases"][bus] = dss.Bus.kVBase()
    powers = np.array(circuit.AllElementLosses(), float).view(complex) * settled
    drawn = dict(zip(found["names"], np.nan_to_num(powers), strict=True))
    found["devices"] = [
        device(name, drawn[name]) for kind in ("vsource", "load", *_UNITS) for name in each(kind)
    ]
    found["parts"] = parts = [{"name": name.lower()} for name in dss.PDElements.AllNames()]
    for part in parts:
        circuit.SetActiveElement(part["name"])
        part |= {"enabled": element.Enabled(), "open": open_conductors()}
        part["drawn"] = drawn[part["name"]]
        element.Enabled(True)
        for terminal in np.flatnonzero(part["open"].any(axis=1)):
            element.Close(terminal + 1, 0)
    dss.Solution.BuildYMatrix(2, True)
    for part in parts:
        part |= delivery_element(part["name"])
    return found | {"nodes": circuit.AllNodeNames()}


def connection() -> dict[str, Any]:
    element = dss.CktElement
    return {
        "buses": [name.partition(".")[0].lower() for name in element.BusNames()],
        "nodes": np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)),
        "phases": element.NumPhases(),
    }


def device(name: str, drawn: complex) -> dict[str, Any]:
    found = connection() | {"name": name, "drawn": drawn}
    kind, _, short = name.partition(".")
    if kind == "load":
        dss.Loads.Name(short)
        nominal = complex(dss.Loads.kW(), dss.Loads.kvar())
        return found | {"power": nominal, "fixed": dss.Loads.Status() != 0}
    if kind == "vsource":
        return found | {key: float(ask(f"{name}.{key}")) for key in ("basekv", "pu")}
    rating = {"pvsystem": "pmpp", "storage": "kwrated"}.get(kind, "kw")
    found |= {"kw": float(ask(f"{name}.{rating}")), "kva": float(ask(f"{name}.kva"))}
    if kind == "generator" and ask(f"{name}.model") == "3":
        found["step"] = float(ask(f"{name}.pvfactor"))
    return found | {"forming": rating != "kw" and ask(f"{name}.controlmode").lower() == "gfm"}


def delivery_element(name: str) -> dict[str, Any]:
    dss.Circuit.SetActiveElement(name)
    found = connection() | {"amps": dss.CktElement.NormalAmps()}
    kind, _, short = name.partition(".")
    count = found["nodes"].shape[1]
    if kind == "transformer":
        unit, windings = dss.Transformers, []
        unit.Name(short)
        for winding in range(unit.NumWindings()):
            unit.Wdg(winding + 1)
            windings.append((unit.kV(), unit.kVA(), unit.R(), unit.Tap(), unit.IsDelta()))
        return found | {"windings": windings, "x_percent": unit.Xhl()}
    if kind == "autotrans":
        columns = [ask(f"{name}.{key}") for key in ("kvs", "kvas", "%rs", "taps")]
        numbers = [map(float, text.strip("[] ").replace(",", " ").split()) for text in columns]
        windings = [(*row, False) for row in zip(*numbers, strict=True)]
        return found | {"windings": windings, "x_percent": float(ask(f"{name}.xhx"))}
    if len(found["buses"]) > 1:
        matrix = np.array(dss.CktElement.YPrim()).view(complex).reshape(2 * count, -1)
        found["admittance"] = -matrix[:count, count:]
    if kind == "line":
        dss.Lines.Name(short)
        found |= {"switch": dss.Lines.IsSwitch(), "code": dss.Lines.LineCode().lower()}
    return found


def guarded(job: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        return job()
    except Exception as error:
        return {"fault": f"the engine failed: {error}"}


def afresh(jobs: list[Callable[[], Any]], seconds: float, workers: int) -> list[dict[str, Any]]:
    """Run each job on the circuit as the script left it."""
    if not forking:
        return [(compile_script(list(script)), guarded(job))[1] for job in jobs]
    running: deque[tuple[int, int]] = deque()
    done = []
    for job in jobs:
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                signal.setitimer(signal.ITIMER_REAL, seconds)
                with os.fdopen(writing, "wb") as pipe:
                    pickle.dump(guarded(job), pipe)
            finally:
                os._exit(0)
        os.close(writing)
        running.append((child, reading))
        if len(running) == workers:
            done.append(collect(*running.popleft()))
    return done + [collect(*each) for each in running]


def collect(child: int, reading: int) -> dict[str, Any]:
    with os.fdopen(reading, "rb") as pipe:
        data = pipe.read()
    if status := os.waitpid(child, 0)[1]:
        late = os.WIFSIGNALED(status) and os.WTERMSIG(status) == signal.SIGALRM
        return {"fault": "time" if late else "the engine crashed"}
    return pickle.loads(data)


def answer(request: str, given: Any, seconds: float, workers: int) -> Any:
    if request == "vocabulary":
        return vocabulary()
    if request == "compile":
        return compile_script(given)
    if request == "describe":
        [found] = afresh([partial(describe, given)], seconds, 1)
        nodes.update({name: row for row, name in enumerate(found.get("nodes", ()))})
        protected.extend(dict.fromkeys(name for _, name, _ in found.get("controls", ())))
        return found
    return afresh([partial(solve, *each) for each in given], seconds, workers)


def main() -> None:
    global dss, forking
    forking &= "--no-fork" not in sys.argv
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    import opendssdirect as dss

    for allow in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(dss.Basic, allow)(False)
    if sys.platform == "linux":
        import resource

        for kind, most in ((resource.RLIMIT_FSIZE, 0), (resource.RLIMIT_AS, 8 << 30)):
            with suppress(ValueError):
                resource.setrlimit(kind, (most, most))
    with suppress(EOFError, BrokenPipeError):
        while True:
            number, *request = pickle.load(sys.stdin.buffer)
            if hasattr(signal, "alarm"):  # In case the parent is no longer there to end it.
                signal.alarm(
                    int(request[2] * (1 + len(request[1] or ()) * (request[0] == "solve"))) + 30
                )
            pickle.dump((number, answer(*request)), replies)
            replies.flush()
            if hasattr(signal, "alarm"):
                signal.alarm(0)


if __name__ == "__main__":
    main()
