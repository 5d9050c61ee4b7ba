"""Work out a case's columns from those that people type in their place."""

from __future__ import annotations

import numpy as np
import pandas as pd

from feederlab.io.cells import cell_text
from feederlab.io.flags import plain_flags
from feederlab.io.sheet import RawTable
from feederlab.io.text import warn
from feederlab.io.vocabulary import TYPED
from feederlab.network.reading import Reading


class Converter:
    """Changes the frame of one table in place."""

    def __init__(self, table: RawTable, reading: Reading, base_mva: float | None) -> None:
        self._table, self._frame, self._reading = table, table.frame, reading
        self._base_mva, self.used_base = base_mva, False

    def has(self, name: str) -> bool:
        return name in self._table.headers and name in self._frame

    def take(self, name: str) -> np.ndarray:
        """A column's numbers. It leaves the table."""
        cells = self._frame.pop(name)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        for at in np.flatnonzero(~np.isfinite(values) & (cells != "")):
            self._table.report(at, f"{name} is not a number: {cells.iloc[at]!r}")
            values[at] = 1
        return values

    def put(self, name: str, values: np.ndarray, how: str) -> None:
        self._frame[name] = [cell_text(float(f"{value:.14g}")) for value in values]
        self._table.headers[name] = name
        self._reading.add(self._table.origin.file, how, name)

    def base_mva(self, column: str) -> float:
        if self._base_mva is None and not self.used_base:
            cause = f"column {self._table.headers[column]!r} is in per unit, of an unknown base"
            self._table.report(None, f"{cause}; give base_mva, or --base-mva on the command line")
        self.used_base = True
        return self._base_mva or 1.0

    def flags(self, table: str) -> None:
        """Where only one of the two answers is ever written, an empty cell is the other."""
        for column in (c for c in TYPED[table].columns if c.kind == "flag" and self.has(c.name)):
            name, file = column.name, self._table.origin.file
            cells = plain_flags(self._frame[name], name)
            written, blank = set(cells) - {""}, cells == ""
            if written == {"1"} and column.default is True and self._table.headers[name] == name:
                if blank.any():
                    warn(file, f"an empty {name} counts as 1, its default; write 0 for no")
            elif blank.any() and (name == "is_source" or written in ({"1"}, {"0"})):
                other = "1" if written == {"0"} and column.default is not False else "0"
                cells = cells.where(~blank, "0" if name == "is_source" else other)
                self._reading.add(file, f"an empty {name}", cells[blank].iloc[0])
            self._frame[name] = cells
        if self.has("is_open"):
            opened = self._frame.pop("is_open")
            self._frame["closed"] = opened.map({"1": "0", "0": "1", "": "1"}).fillna(opened)

    def loads(self) -> None:
        for name, target in (("p_pu", "p_kw"), ("q_pu", "q_kvar")):
            if self.has(name):
                base = self.base_mva(name)
                self.put(target, 1000 * base * self.take(name), f"{name} on {base:g} MVA")
        if self.has("power_factor"):
            factor = self.take("power_factor")
            for at in np.flatnonzero((factor <= 0) | (factor > 1)):
                self._table.report(
                    at, f"power_factor must be above 0 and at most 1: {factor[at]:g}"
                )
                factor[at] = 1
            if self.has("load_kva"):
                self.put("p_kw", self.take("load_kva") * factor, "load_kva times power_factor")
            if self.has("p_kw"):
                p = pd.to_numeric(self._frame.p_kw, errors="coerce").to_numpy(float)
                q = np.where(p == 0, 0, p * np.tan(np.arccos(factor)))
                self.put("q_kvar", q, "p_kw at a lagging power_factor")
        if self.has("load_kva"):
            self._frame.pop("load_kva")
            self._table.report(None, "loads in kVA need a column power_factor")
        if self.has("capacitor_kvar"):
            self.put("shunt_kvar", 0 - self.take("capacitor_kvar"), "minus capacitor_kvar")

    def impedances(self, kv: np.ndarray) -> None:
        """`kv` is by branch, at its receiving bus."""
        length = self.take("length_km") if self.has("length_km") else None
        for name in ("r_ohm", "x_ohm", "b_us"):
            if self.has(per_km := f"{name}_per_km"):
                if length is None:
                    cause = f"column {self._table.headers[per_km]!r} needs a length with its unit"
                    self._table.report(None, f"{cause}, such as a column length_km")
                values = self.take(per_km) * (1 if length is None else length)
                self.put(name, values, f"{per_km} times length_km")
            elif self.has(per_unit := f"{name[0]}_pu"):
                base = self.base_mva(per_unit)
                scale = 1e6 * base / kv**2 if name == "b_us" else kv**2 / base
                self.put(name, self.take(per_unit) * scale, f"{per_unit} on {base:g} MVA")
        if self.has("rating_kva"):
            kva = self.take("rating_kva")
            amperes = np.where(kva == 0, np.nan, kva) / (np.sqrt(3) * kv)
            self.put("i_max_a", amperes, "rating_kva at the nominal voltage")


def name_periods(table: RawTable) -> None:
    """A date and a time of day, or the count of an hour, make one name."""
    frame = table.frame
    if "date" in table.headers:
        days = frame.pop("date").replace("", None).ffill().fillna("")
        if "period" in frame:
            clock, days = frame.period, days.str.removesuffix(" 00:00")
            if clock.str.isdecimal().all() and clock.astype(float).max() <= 24:
                hours = clock.astype(int)
                clock = (hours - (hours.min() == 1)).astype(str) + ":00"
            days = days + " " + clock
        frame["period"] = days
