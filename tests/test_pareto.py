"""Fronts against enumeration of small knapsacks, and the rules that choose a point."""

from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feederlab as fl


def knapsack(seed, count, items=9):
    random = np.random.default_rng(seed)
    values, weights = random.integers(1, 30, (count, items)), random.integers(1, 20, items)
    x, room = cp.Variable(items, boolean=True), weights.sum() // 2
    packed = np.array([bits for bits in product([0, 1], repeat=items) if weights @ bits <= room])
    sums = np.unique(packed @ values.T, axis=0)
    front = {tuple(row) for row in sums if ((sums >= row).all(axis=1)).sum() == 1}
    return x, [cp.Maximize(row @ x) for row in values], [weights @ x <= room], front


def points(front):
    return set(map(tuple, front.table.round().astype(int).to_numpy()))


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 2), (2, 2), (3, 3), (4, 3), (5, 3)])
def test_augmecon2_finds_the_whole_front(seed, count):
    x, objectives, constraints, truth = knapsack(seed, count, 11 - count)
    front = fl.pareto_front(objectives, constraints, step=1)
    assert (points(front), len(front), front.proved) == (truth, len(truth), True)
    assert set(map(tuple, front.payoff.round().to_numpy())) <= truth
    assert np.diag(front.payoff) == pytest.approx(np.max(list(truth), axis=0))
    for point, row in zip(front, front.table.f2, strict=True):
        assert point[objectives[1].expr] == pytest.approx(row)
        assert set(point[x]) <= {0, 1}


def test_the_plain_method_agrees_but_has_no_bypass():
    _, objectives, constraints, truth = knapsack(1, 2)
    plain, quick = (
        fl.pareto_front(objectives, constraints, step=1, method=m) for m in ("epsilon", "augmecon2")
    )
    assert points(plain) == truth
    assert quick.solves == 4 + len(truth) < plain.solves


def test_a_convex_front_lies_on_its_curve():
    x = cp.Variable(2)
    front = fl.pareto_front({"a": x[0], "b": x[1]}, [cp.norm(x - 1) <= 1], points=7)
    assert len(front) >= 7
    assert np.hypot(front.table.a - 1, front.table.b - 1).to_numpy() == pytest.approx(1, abs=1e-5)
    assert front.choose().objectives["a"] == pytest.approx(1 - 0.5**0.5, abs=0.06)
    assert not len(fl.pareto_front([x[0], x[1]], [x >= 1, x <= 0]))


def test_the_rules_on_a_front_worked_by_hand():
    table = pd.DataFrame({"cost": [0, 3, 4.0], "gain": [0, 4, 5.0]})
    front = fl.Front(objectives={"cost": "min", "gain": "max"}, table=table, results=list("abc"))
    assert front.scores("fuzzy").tolist() == pytest.approx([0, 0.25, 0])
    far, near = np.hypot(1 / 5, 4 / 41**0.5), np.hypot(3 / 5, 1 / 41**0.5)
    assert front.scores("topsis")[1] == pytest.approx(far / (far + near))
    judged = front.scores("ahp", [[1, 3], [1 / 3, 1]])
    assert judged[1] == pytest.approx(0.75 * 3 / 13 + 0.25 * 7.4 / 17.4)
    assert front.choose("ahp", {"cost": 1, "gain": 9}) == "c"
    [ring] = [line for line in front.plot().axes[0].lines if line.get_markerfacecolor() == "none"]
    assert ring.get_xydata().tolist() == [[4, 3]]
    for rule, weights in (("best", None), ("ahp", [1]), ("ahp", [[1, 3], [3, 1]])):
        with pytest.raises(fl.InputError):
            front.choose(rule, weights)
