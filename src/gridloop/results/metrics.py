"""The summary's figures, worked out from the tables a block at a time."""

from pathlib import Path
from typing import Any

import numpy as np

from gridloop.network.model import DEAD_PU
from gridloop.results.tables import read_blocks, read_columns
from gridloop.results.verdict import Verdict
from gridloop.scenario.settings import Scenario

_WARM_UP_STEPS = 30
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
    return _voltage_figures(tables, scenario) | _energy_figures(tables, scenario) | unknown


def _voltage_figures(tables: Path, scenario: Scenario) -> dict[str, Any]:
    verdict, skip = Verdict(tables, scenario.controller), warm_up_steps(scenario.time.steps)
    steps = judged_steps = values = covered = outages = 0
    squared_error = 0.0
    names = ("voltage_pu", "estimate_pu", "estimate_std_pu", "totals")
    for blocks in zip(*(read_blocks(tables / name) for name in names), strict=True):
        truth, estimate, std, totals = (block[max(skip - steps, 0) :] for block in blocks)
        steps += len(blocks[0])
        judged_steps += len(truth)
        live = truth >= DEAD_PU
        error = np.abs(estimate - truth)[live]
        values += error.size
        squared_error += float(error @ error)
        covered += int((error <= Z_95 * std[live]).sum())
        outages += int((~live).any(axis=1).sum())
        verdict.judge(truth, totals)
    return {
        "steps": steps,
        "voltage_rmse_pu": (squared_error / values) ** 0.5,
        "coverage_95": covered / values,
        **verdict.figures(),
        "outage_step_fraction": outages / judged_steps,
    }


def site_of(inverter: str, scenario: Scenario) -> str:
    """An inverter's name is its site's, followed by one phase or two."""
    site = inverter.rsplit(".", 1)[0]
    return site if site in scenario.der else inverter.rsplit(".", 2)[0]


def _energy_figures(tables: Path, scenario: Scenario) -> dict[str, Any]:
    hours = scenario.time.step_s / 3600
    available = curtailed = reactive = 0.0
    kinds = [
        scenario.der[site_of(inverter, scenario)].kind
        for inverter in read_columns(tables / "der_kw")
    ]
    counted = np.isin(kinds, ("solar", "wind"))
    loss = read_columns(tables / "totals").index("loss_kw")
    lost = hours * sum(float(block[:, loss].sum()) for block in read_blocks(tables / "totals"))
    names = ("der_available_kw", "der_kw", "der_kvar")
    for could, did, kvar in zip(*(read_blocks(tables / name) for name in names), strict=True):
        available += hours * float(could[:, counted].sum())
        curtailed += hours * float((could - did)[:, counted].sum())
        reactive += hours * float(np.abs(kvar).sum())
    return {
        "energy_available_kwh": available,
        "energy_curtailed_kwh": curtailed,
        "energy_reactive_kvarh": reactive,
        "energy_losses_kwh": lost,
    }
