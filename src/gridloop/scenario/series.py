"""Reads a time series from a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gridloop.arrays import Floats
from gridloop.errors import InputError, suggest
from gridloop.scenario.settings import TimeSettings


@dataclass(frozen=True)
class Series:
    """Values that each hold from their own time until the next; the last until `end_s`."""

    time_s: Floats  # rising, from 0
    values: Floats
    end_s: float

    def for_run(self, time: TimeSettings, path: Path) -> Floats:
        """The mean over each whole step that the series covers, which must be the whole run."""
        knots = np.append(self.time_s, self.end_s)
        integral = np.append(0.0, np.cumsum(self.values * np.diff(knots)))
        edges = time.step_s * np.arange(int(self.end_s / time.step_s + 1e-6) + 1)
        if len(edges) <= time.steps:
            raise InputError(
                f"{path} covers {self.end_s:g} s, but the run lasts {time.duration_s:g} s; "
                "shorten time.duration_s or give a longer file"
            )
        means: Floats = np.diff(np.interp(edges, knots, integral)) / time.step_s
        return means


def read_series(path: Path, column: str | None = None, step_s: float | None = None) -> Series:
    """Read a CSV file: bare numbers `step_s` apart, or a header and times in the first column."""
    try:
        cells = pd.read_csv(path, header=None, dtype=str, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}; check the path and the file") from None
    if pd.to_numeric(cells.iloc[0], errors="coerce").isna().all():
        cells = cells.set_axis(cells.iloc[0].str.strip().str.lower(), axis=1).iloc[1:]
    names = [str(name) for name in cells.columns[0 if step_s else 1 :]]
    if not names:
        raise InputError(f"{path} has no times; give the time between its rows")
    wanted = column.lower() if column else names[0] if len(names) == 1 else ""
    if wanted not in names:
        raise InputError(f"{path}: name the column to read; {suggest(wanted, names)}")
    values = pd.to_numeric(cells.rename(columns=str)[wanted], errors="coerce")
    stamps = pd.to_datetime(cells.iloc[:, 0], format="ISO8601", errors="coerce", utc=True)
    faulty = ~np.isfinite(values)
    if step_s:
        time_s = step_s * np.arange(len(values))
    else:
        time_s = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()
        faulty |= ~(np.diff(time_s, prepend=-1) > 0)
    if faulty.any():
        raise InputError(f"{path}, line {faulty.idxmax() + 1}: bad time or value; correct it")
    last_s = step_s or float(np.median(np.diff(time_s)))
    return Series(time_s, values.to_numpy(float), float(time_s[-1] + last_s))
