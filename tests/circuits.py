"""Small OpenDSS circuits, and their truth by an engine that is run directly, for every state."""

import os
from itertools import product
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(os.environ.get("FEEDERLAB_TEST_SHARED", Path(__file__).parents[2] / "shared"))
PUBLIC = {
    "ieee13": "IEEE13Nodeckt.dss",
    "ieee34": "ieee34Mod1.dss",
    "ieee37": "ieee37.dss",
    "ieee123": "IEEE123Switches.dss",
    "iowa240": "network.iowa240.dss",
    "ieee8500": "Master-unbal.dss",
    "ieee9500": "Master-unbal-initial-config.dss",
}
IEEE123 = Path(__file__).parents[1] / "cases/ieee123/ieee123.dss"
HEAD = """Clear
New Circuit.small bus1=s basekv=12.47 pu=1.02 r1=0 x1=0.01 r0=0 x0=0.01
New Linecode.three nphases=3 r1=0.4 x1=0.5 r0=0.9 x0=1.5 c1=9 c0=4 units=km
New Linecode.one nphases=1 rmatrix=[0.7] xmatrix=[0.6] units=km
"""
FOOT = "Set VoltageBases=[12.47 0.208]\nCalcVoltageBases\n"
RING = """
New Line.head1 bus1=s bus2=a switch=yes
New Line.ab bus1=a bus2=b linecode=three length=4
New Line.mid bus1=b bus2=c switch=yes
New Line.cd bus1=c bus2=d linecode=three length=3
New Line.head2 bus1=s bus2=e switch=yes
New Line.ef bus1=e bus2=f linecode=three length=1
New Line.tie bus1=d bus2=f switch=yes
New Load.b bus1=b.1 phases=1 kv=7.2 kw=300 kvar=100
New Load.d bus1=d kv=12.47 kw=900 kvar=300
New Load.f bus1=f.2.3 phases=1 conn=delta kv=12.47 kw=200 kvar=50
"""
"""Two feeders, s-a-b-c-d and s-e-f. The tie is yet to be opened."""


def public(name):
    if not (path := SHARED / "opendss" / name / PUBLIC[name]).exists():
        pytest.skip("the public circuits are not here")
    return path


def written(folder, body=RING, more="Open Line.tie 2\n", name="master.dss"):
    (path := folder / name).write_text(HEAD + body + more + "\n" + FOOT)
    return path


def engine(path, commands=""):
    """A context of its own, with the circuit compiled, the commands run, and solved tightly."""
    import opendssdirect

    if not hasattr(engine, "context"):
        engine.context = opendssdirect.NewContext()
    dss = engine.context
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'Redirect "{path}"')
    dss.Text.Command("Set MaxIterations=100 MaxControlIter=50")
    for command in [*commands.splitlines(), "Solve", "Solve", "Solve"]:
        dss.Text.Command(command)
    return dss


def loss_kw(dss):
    return dss.Circuit.Losses()[0] / 1000


def voltages(dss):
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def random_circuit(seed):
    """Zones of three phases with ties between them, laterals with ties of one phase, delta loads,
    centre-tapped transformers and a regulator."""
    random = np.random.default_rng(seed)
    rows = [
        "New Transformer.reg buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 %loadloss=0.01",
        "New RegControl.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60",
    ]
    for k in range(4):
        up = "r" if k < 2 else f"b{random.integers(k)}"
        kw, phase = random.integers(200, 900), random.integers(1, 4)
        rows += [
            f"New Line.sw{k} bus1={up} bus2=a{k} switch=yes",
            f"New Line.l{k} bus1=a{k} bus2=b{k} linecode=three length={random.uniform(2, 9):.2f}",
            f"New Load.y{k} bus1=b{k}.{phase} phases=1 kv=7.2 kw={kw / 2} pf=0.9 model={1 + k % 2}",
        ]
        if random.random() < 0.5:
            rows += [f"New Load.d{k} bus1=b{k} conn=delta kv=12.47 kw={2 * kw} pf=0.95"]
    rows += [
        "New Line.sw4 phases=1 bus1=b0.2 bus2=p.2 switch=yes",
        "New Line.l4 bus1=p.2 bus2=q.2 linecode=one length=2",
        "New Transformer.ct phases=1 windings=3 buses=[q.2 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]"
        " kvas=[500 500 500] xhl=2 xht=2 xlt=1.4",
        "New Load.x bus1=x.1.2 phases=2 kv=0.208 kw=90 pf=0.95",
        f"New Line.tie0 bus1=b{random.integers(2)} bus2=b{random.integers(2, 4)} switch=yes",
        f"New Line.tie1 phases=1 bus1=q.2 bus2=b{random.integers(1, 4)}.2 switch=yes",
        "Open Line.tie0 1\nOpen Line.tie1 2",
    ]
    return "\n".join(rows) + "\n"


def brute_force(path, switches, limits, *, out=(), locked=()):
    """For each state that is radial in every phase and keeps the voltage limits: the load served,
    the switches moved, the loss and the open switches. The best restoration comes first."""
    dss = engine(path)
    wires, loads, now = [], [], {}
    for name in map(str.lower, dss.PDElements.AllNames()):
        dss.Circuit.SetActiveElement(name)
        if name.removeprefix("line.") in switches:
            now[name[5:]] = dss.CktElement.Enabled() and not (
                dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0)
            )
            dss.CktElement.Enabled(True)
            dss.Text.Command("MakeBusList")
            dss.Circuit.SetActiveElement(name)
        buses = [bus.partition(".")[0] for bus in dss.CktElement.BusNames()]
        nodes = np.reshape(dss.CktElement.NodeOrder(), (len(buses), -1))
        ends = [
            [f"{bus}.{k}" for k in row if 0 < k < 4] for bus, row in zip(buses, nodes, strict=True)
        ]
        wires += [(name, *pair) for end in ends[1:] for pair in zip(ends[0], end, strict=False)]
    for _ in dss.Loads:
        bus = dss.CktElement.BusNames()[0].partition(".")[0]
        loads.append((dss.Loads.kW(), [f"{bus}.{k}" for k in dss.CktElement.NodeOrder() if k]))
    units = [
        (dss.CktElement.Name(), dss.CktElement.BusNames()[0].partition(".")[0] + ".1")
        for kind in (dss.Generators, dss.PVsystems, dss.Storages)
        for _ in kind
    ]
    source = next(dss.CktElement.BusNames()[0].partition(".")[0] for _ in dss.Vsources)
    free, found = [name for name in switches if name not in (*locked, *out)], []
    for bits in product((False, True), repeat=len(free)):
        opened = {name for name, bit in zip(free, bits, strict=True) if not bit} | {*locked, *out}
        live, radial = _reach(
            [w for w in wires if w[0].removeprefix("line.") not in opened], source
        )
        if not radial or any(len({node in live for node in nodes}) > 1 for _, nodes in loads):
            continue
        commands = [f"Open Line.{name} {end}" for name in opened for end in (1, 2)]
        for name in set(free) - opened:
            commands += [f"Enable Line.{name}", f"Close Line.{name} 1", f"Close Line.{name} 2"]
        commands += [f"Disable {name}" for name, node in units if node not in live]
        try:
            dss = engine(path, "\n".join(commands))
        except Exception as error:
            assert "Max Control Iterations" in str(error)
            continue
        pu = [v for node, v in voltages(dss).items() if node in live and "3082_l" not in node]
        if dss.Solution.Converged() and limits[0] <= min(pu) and max(pu) <= limits[1]:
            served = sum(kw for kw, nodes in loads if nodes[0] in live)
            moved = sum(bit != now[name] for name, bit in zip(free, bits, strict=True))
            found.append((round(served, 6), moved, loss_kw(dss), opened))
    return sorted(found, key=lambda row: (-row[0], row[1], row[2]))


def _reach(wires, source):
    live, used = {f"{source}.{k}" for k in (1, 2, 3)}, 0
    while more := [w for w in wires if w[1] in live or w[2] in live]:
        wires, used = [w for w in wires if w[1] not in live and w[2] not in live], used + len(more)
        live |= {node for wire in more for node in wire[1:]}
    return live, used == len(live) - 3
