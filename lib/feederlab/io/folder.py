"""Case folders: one CSV file per table."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from feederlab.network.case import Case
from feederlab.network.schema import TABLES


def is_case_folder(path: Path) -> bool:
    return (path / "buses.csv").is_file()


def read_folder(path: str | Path) -> Case:
    files = {name: Path(path) / f"{name}.csv" for name in TABLES}
    tables = {
        name: pd.read_csv(file, dtype=str, keep_default_na=False)
        for name, file in files.items()
        if file.exists()
    }
    return Case(**tables, name=Path(path).name)
