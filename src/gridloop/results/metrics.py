"""The summary's figures, worked out a block of steps at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.arrays import Floats
from gridloop.network.model import DEAD_PU
from gridloop.plant.readout import TOTALS
from gridloop.results.parquet import read_columns
from gridloop.results.tables import read_blocks
from gridloop.results.verdict import Verdict
from gridloop.scenario.settings import Scenario
from gridloop.scenario.settings.der import BY_WEATHER

FIGURED = (
    "voltage_pu",
    "estimate_pu",
    "estimate_std_pu",
    "totals",
    "der_available_kw",
    "der_kw",
    "der_kvar",
)
_WARM_UP_STEPS = 30
_BLOCK_STEPS = 64
Z_95 = 1.959964
_KNOWN_ONLY_TO = {  # figures that every summary has, and that go with a federate that is replaced
    "comms": ("packets_sent", "packets_delivered"),
    "feeder": (
        "voltage_rmse_pu",
        "coverage_95",
        "voltage_max_pu",
        "voltage_min_pu",
        "violation_step_fraction",
        "energy_available_kwh",
        "energy_curtailed_kwh",
        "loop_wall_s",
    ),
}


def warm_up_steps(steps: int) -> int:
    """How many first steps the voltage figures leave out."""
    return _WARM_UP_STEPS if steps > 2 * _WARM_UP_STEPS else 0


def summarise(tables: Path, scenario: Scenario) -> dict[str, Any]:
    unknown = {key: None for name in scenario.external for key in _KNOWN_ONLY_TO.get(name, ())}
    if "feeder" in scenario.external:
        return {"steps": scenario.time.steps} | unknown
    return _from_tables(tables, scenario) | unknown


def _from_tables(tables: Path, scenario: Scenario) -> dict[str, Any]:
    if not scenario.record.keeps_all:
        return {}  # the feeder's ledger has given them
    figures = Figures(scenario, *(read_columns(tables / n) for n in ("voltage_pu", "der_kw")))
    for blocks in zip(*(read_blocks(tables / name, _BLOCK_STEPS) for name in FIGURED), strict=True):
        figures.add(dict(zip(FIGURED, blocks, strict=True)))
    return figures.figures()


class Figures:
    """Takes every step of the FIGURED tables in order, any number of rows at a time."""

    def __init__(self, scenario: Scenario, nodes: Sequence[str], inverters: Sequence[str]) -> None:
        self._verdict = Verdict(nodes, scenario.controller)
        self._skip, self._hours = warm_up_steps(scenario.time.steps), scenario.time.step_s / 3600
        kinds = [scenario.der[site_of(inverter, scenario)].kind for inverter in inverters]
        self._by_weather = np.isin(kinds, BY_WEATHER)
        self._steps = self._values = self._covered = self._outages = 0
        self._squared_error = 0.0
        self._energy: defaultdict[str, float] = defaultdict(float)

    def add(self, blocks: Mapping[str, Floats]) -> None:
        truth, estimate, std, totals, could, did, kvar = (blocks[name] for name in FIGURED)
        powers = {
            "energy_available_kwh": could[:, self._by_weather],
            "energy_curtailed_kwh": (could - did)[:, self._by_weather],
            "energy_reactive_kvarh": np.abs(kvar),
            "energy_losses_kwh": totals[:, TOTALS.index("loss_kw")],
        }
        for key, power in powers.items():
            self._energy[key] += self._hours * float(power.sum())
        first = max(self._skip - self._steps, 0)
        self._steps += len(truth)
        if first < len(truth):
            self._judge(truth[first:], estimate[first:], std[first:])
            self._verdict.judge(truth[first:], totals[first:])

    def figures(self) -> dict[str, Any]:
        return {
            "steps": self._steps,
            "voltage_rmse_pu": (self._squared_error / self._values) ** 0.5,
            "coverage_95": self._covered / self._values,
            **self._verdict.figures(),
            "outage_step_fraction": self._outages / (self._steps - self._skip),
            **self._energy,
        }

    def _judge(self, truth: Floats, estimate: Floats, std: Floats) -> None:
        live = truth >= DEAD_PU
        error = np.abs(estimate - truth)[live]
        self._values += error.size
        self._squared_error += float(error @ error)
        self._covered += int((error <= Z_95 * std[live]).sum())
        self._outages += int((~live).any(axis=1).sum())


def site_of(inverter: str, scenario: Scenario) -> str:
    """An inverter's name is its site's, followed by one phase or two."""
    site = inverter.rsplit(".", 1)[0]
    return site if site in scenario.der else inverter.rsplit(".", 2)[0]
