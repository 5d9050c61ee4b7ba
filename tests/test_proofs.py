"""The proofs for grids with generation, and the cache of the compiled code."""

import importlib
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.basics import compiled
from feederlab.bounds import voltages
from feederlab.bounds.branching import value_of
from feederlab.bounds.dual_network import dual_network, period_loads
from feederlab.grid.switchgear import switched_grid
from feederlab.search import sequences
from feederlab.studies.reconfigure import default
from networks import FEATURES, random_case, with_generators
from test_schedule import daily, true_front
from truth import enumerate_states, least_loss


@pytest.fixture
def branching(monkeypatch):
    """Nothing else may prove."""
    monkeypatch.setattr(default, "_MOST_ENUMERATED", 0)
    monkeypatch.setattr(default, "_QUICKLY_ENUMERATED", 0)
    monkeypatch.setattr(default, "check_size", lambda *_: pytest.fail("the solver was needed"))


@pytest.mark.parametrize("seed", range(30))
def test_branching_proves_the_enumerated_optimum(seed, branching):
    random = np.random.default_rng(seed)
    case = random_case(1000 + seed, [name for name in FEATURES if random.random() < 0.4])
    if (truth := least_loss(case)) is None:
        pytest.skip("nothing to prove")
    result = fl.reconfigure(case)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(truth, rel=2e-4))
    assert result.bound <= truth * (1 + 1e-7)


def over_the_range(seed):
    """The most by which a squared voltage of any tree passes what the bound allows."""
    case = random_case(seed, ["generation", "capacitors", "taps", "charging"], n_bus=9, n_tie=2)
    grid = switched_grid(case)
    network, _ = dual_network(grid, period_loads(grid), [grid.base_kva])
    highest = np.max([s.v for s in enumerate_states(case) if s.feasible], axis=0, initial=0)
    return (highest**2 - network.loads["v_high"][0]).max()


def test_no_tree_has_a_voltage_above_the_narrowed_range_and_some_come_near(monkeypatch):
    assert max(map(over_the_range, range(1100, 1110))) <= 1e-9
    exact = voltages._highest
    monkeypatch.setattr(voltages, "_highest", lambda *given: exact(*given) - 1e-3)
    assert max(map(over_the_range, range(1100, 1110))) > 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_tree_is_just_below_its_best_dispatch(seed):
    case = random_case(1200 + seed, ["capacitors"], n_bus=8, n_tie=2).with_limits(0.7, 1.3)
    case = with_generators(case, seed, 2)
    if seed % 2:
        case = case.replace(generators=case.generators.assign(power_factor_min=0.97))
    grid = switched_grid(case)
    network, state = dual_network(grid, period_loads(grid), [grid.base_kva])
    held = fl.reconfigure(
        case.replace(branches=case.branches.assign(switchable=False)), method="tight"
    )
    assert held.loss_kw * 0.995 < value_of(network, state, grid.closed) <= held.loss_kw
    assert value_of(network, state) <= fl.reconfigure(case, method="search").loss_kw


@pytest.mark.parametrize("cap", [1, 2, 4])
def test_a_schedules_bound_uses_its_cap(cap, monkeypatch):
    monkeypatch.setattr(sequences, "_MOST_ENUMERATED", 0)
    case = daily(1, ["generation", "charging"])
    truth = true_front(case, np.ones(len(case.branches)))
    least = min(loss for operations, loss in truth.items() if operations <= cap)
    result = fl.schedule(case, max_operations=cap)
    assert 0.995 * min(truth.values()) < result.bound <= least * (1 + 1e-9)
    assert cap > 1 or result.bound > 0.995 * least


@pytest.mark.parametrize("seed", range(3))
def test_connections_under_an_upper_voltage_limit_are_proved(seed):
    case = random_case(1300 + seed, [], n_bus=7, n_tie=2).with_limits(v_max_pu=1.005)
    sizes = np.random.default_rng(seed).uniform(600, 1500, 4)
    units = pd.DataFrame({"generator": list("abcd"), "bus": case.buses.index[-4:], "p_kw": sizes})
    refused = [
        sizes @ off
        for off in product([0, 1], repeat=4)
        if least_loss(case.replace(generators=units.assign(p_kw=sizes * np.equal(off, 0))))
        is not None
    ]
    result = fl.connect_generators(case.replace(generators=units))
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(refused)))


def test_a_change_in_another_file_reaches_the_cached_caller(tmp_path, monkeypatch):
    head = "from feederlab.basics.compiled import compiled\n"
    (tmp_path / "caller.py").write_text(
        f"{head}from callee import f\n@compiled()\ndef g():\n return f()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(value):
        (tmp_path / "callee.py").write_text(f"{head}@compiled()\ndef f():\n return {value}")
        monkeypatch.setattr(compiled, "_STAMPS", {})
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        function = importlib.import_module("caller").g
        return function(), sum(function.stats.cache_hits.values())

    assert [run(1), run(1), run(2)] == [(1, 0), (1, 1), (2, 0)]
    # A file in the place of the cache's folder stands for a folder that cannot be written.
    (tmp_path / "__pycache__").rename(tmp_path / "moved")
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert [run(3), run(3)] == [(3, 0), (3, 1)]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "caller.py"))
    assert run(4) == (4, 0)
