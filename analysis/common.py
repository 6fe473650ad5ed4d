"""What the analysis scripts share: the two standard scenarios, and runs over several seeds."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import gridloop

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "feeders" / "ieee123" / "scenario.toml"
DATA = Path(os.environ.get("GRIDLOOP_DATA", ROOT.parent / "shared" / "data"))
OUTPUT = ROOT / "analysis" / "output"
SEEDS = range(1, 6)


def measured_data() -> dict[str, Any]:
    """Overrides that turn the reference scenario into the measured-data scenario."""
    profiles = DATA / "profiles"
    if not profiles.is_dir():
        raise SystemExit(f"No measured profiles in {profiles}; set GRIDLOOP_DATA (see README.md).")
    overrides: dict[str, Any] = {
        "loads.source": "files",
        "loads.files": [str(profiles / "refit" / "*.csv")],
        "loads.column": "Aggregate",
    }
    solar, wind = "solar/StrwPlns1sec30min.csv", "wind/wpwind2400.csv"
    for site, file in {"pv49": solar, "pv65": solar, "wind76": wind, "wind83": wind}.items():
        overrides |= {f"der.{site}.profile": str(profiles / file), f"der.{site}.profile_step_s": 1}
    return overrides


def summary_of(overrides: dict[str, Any], scenario: Path = REFERENCE) -> dict[str, Any]:
    """One run's summary, with the share of energy curtailed added."""
    with tempfile.TemporaryDirectory() as out:
        summary = gridloop.simulate(scenario, out, overrides=overrides).summary
    available = summary.get("energy_available_kwh")
    share = summary["energy_curtailed_kwh"] / available if available else 0.0
    return summary | {"curtailed_share": share}


def over_seeds(cases: dict[str, dict[str, Any]], scenario: Path = REFERENCE) -> pd.DataFrame:
    """The summaries of each named set of overrides, indexed by case and seed."""
    runs = {(name, seed): case | {"seed": seed} for name, case in cases.items() for seed in SEEDS}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(summary_of, runs.values(), [scenario] * len(runs)))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(runs, names=["case", "seed"]))
