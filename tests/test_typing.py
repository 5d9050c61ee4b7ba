"""What mypy makes of a user's script, without this project's settings."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
SCRIPT = """
from typing import assert_type

import cvxpy as cp

import feederlab as fl
from feederlab.formulations import Yun
from feederlab.modeling import between

assert_type(fl.reconfigure("baran33", time_limit=5), fl.Result)
fl.reconfigure("baran33", time_limt=5)  # type: ignore[call-arg]
fl.shed_load("baran33", time_limt=5)  # type: ignore[call-arg]
fl.reconfigur("baran33")  # type: ignore[attr-defined]


class Capped(Yun):
    @fl.equation(over="branch")
    def cap(self) -> list[cp.Constraint]:
        assert_type(self.variable("spare", "branch"), cp.Variable)
        return between(-1, self.p, 1)


model = fl.model("baran33", formulation=Capped)
assert_type(model.loss_kw, cp.Expression)
assert_type(model.closed["7"], cp.Expression)
assert_type(model.problem, cp.Problem)
assert_type(model.equations["cap"], fl.Equation)
assert_type(model.solve(), fl.Result)
"""


def test_calls_and_quantities_have_types_and_misspellings_fail():
    """Each `type: ignore` marks an error that must be found."""
    options = ["--config-file=", "--follow-imports=silent", "--warn-unused-ignores"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "--cache-dir=.mypy_cache/user", "-c", SCRIPT],
        cwd=ROOT,
        env=os.environ | {"MYPYPATH": "lib"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
