"""Public feeders that may not be shipped: where each is, how it is read, and where it is kept."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from feederlab.io.matlab.statements import evaluate
from feederlab.io.matlab.values import Matrix
from feederlab.network.case import Case

FETCH_DIR = "FEEDERLAB_FETCH_DIR"
HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Download:
    """A file at a fixed commit. `read` is given only the text that has this hash."""

    repository: str
    commit: str
    path: str
    sha256: str
    read: Callable[[str], Case]
    credit: str
    changes: tuple[str, ...]

    @property
    def url(self) -> str:
        return f"{HOST}/{self.repository}/{self.commit}/{self.path}"


def fetch_dir() -> Path:
    """The user's folder of fetched cases, which need not exist."""
    if moved := os.environ.get(FETCH_DIR):
        return Path(os.path.expanduser(moved))  # noqa: PTH111 (Path.expanduser raises on "~name")
    return user_cache_path("feederlab", appauthor=False) / "cases"


def _read_chiang(text: str) -> Case:
    """Tables under headings. The branches' "type" and "length" hold resistance and reactance."""
    lines = [line.split() for line in text.splitlines()]

    def under(heading: str, count: int) -> np.ndarray:
        start = [words[:2] for words in lines].index(heading.split()) + 1
        return np.array(lines[start : start + count], dtype=float)

    n_buses, n_branches, _, _, kv, _ = under("Barras Linhas", 1)[0]
    bus, branch = under("Barra P[kW]", int(n_buses)), under("Envio Recibo", int(n_branches))
    source = under("Barra Tipo", 1)[0, 0]
    # The file has every branch active, and lists the ties last.
    closed = np.arange(len(branch)) < len(bus) - 1
    base_kv = round(kv / math.sqrt(3), 9)
    return _case(bus[:, 0], base_kv, bus[:, 1:3], bus[:, 0] == source, branch, closed)


def _read_bernal(text: str) -> Case:
    """A MATLAB function that returns matrices of buses, branches and switches ("chaves")."""
    variables = evaluate(text, {}, {}).variables
    matrices = {name: each.data for name, each in variables.items() if isinstance(each, Matrix)}
    bus, branch, closed = matrices["bus"], matrices["branch"], matrices["chaves"][:, 5] == 1
    return _case(bus[:, 0], bus[:, 2], bus[:, 4:6], bus[:, 1] == 3, branch, closed)


def _case(
    bus: np.ndarray,
    base_kv: float | np.ndarray,
    load: np.ndarray,
    is_source: np.ndarray,
    branch: np.ndarray,
    closed: np.ndarray,
) -> Case:
    buses = {
        "bus": bus.astype(int),
        "base_kv": base_kv,
        "p_kw": load[:, 0],
        "q_kvar": load[:, 1],
        "is_source": is_source,
    }
    branches = {
        "branch": np.arange(len(branch)) + 1,
        "from_bus": branch[:, 0].astype(int),
        "to_bus": branch[:, 1].astype(int),
        "r_ohm": branch[:, 2],
        "x_ohm": branch[:, 3],
        "closed": closed,
    }
    return Case(pd.DataFrame(buses), pd.DataFrame(branches))


DOWNLOADS = {
    "bernal417": Download(
        repository="Zecao/ThesisFiles",
        commit="a3cfd4bcb2f3503706b71ae59b5c6a244c37c36f",
        path="2024_IterativeBranchExchange/BranchExchange/Sis_417bus.m",
        sha256="c9b6235b2d361b90a78f9b46539524b3bb342be65a5d46434caa03f89520ea01",
        read=_read_bernal,
        credit="Ramírez-Rosado and Bernal-Agustín, IEEE Transactions on Power Systems 13(2), 1998",
        changes=(
            "Branches are numbered in the file's order, and are open where its switches are.",
            "Lengths, ampacities and the switches' other columns are left out.",
            "As in the file, three substations are one bus, and otherwise empty buses draw 0.1 kW.",
        ),
    ),
    "chiang69": Download(
        repository="nbezao/FPE-Dissertacao",
        commit="d1c0fe0c8b037b638915158bc92f83a486cb67fc",
        path="SP_69N.txt",
        sha256="96d1bbd1dc6207b9e9eb107dcd0c4dc5d9aec2fd83200705fb3331f2724cc8ba",
        read=_read_chiang,
        credit="Chiang and Jean-Jumeau, IEEE Transactions on Power Delivery 5(3), 1990",
        changes=(
            "The file's 12.66 kV is divided by √3, which reproduces Franco et al. (2013).",
            "Branches are numbered in the file's order. The ties, 70 to 74, are opened.",
            "The columns headed as type and length are read as resistance and reactance in ohms.",
            "The tables of conductor and substation types are left out.",
        ),
    ),
}
