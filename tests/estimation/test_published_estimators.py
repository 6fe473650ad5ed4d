"""What `voltage_kalman` and `fopc` must both do in a run."""

import numpy as np
import pandas as pd
import pytest
from common import ROOT

KINDS = ["voltage_kalman", "fopc"]
SMALL = ROOT / "feeders/ieee13/scenario.toml"


def test_both_beat_the_forecast_on_measured_data(simulate, measured):
    short = measured | {"time.duration_s": 200, "seed": 6}
    runs = {kind: simulate(short | {"estimator.kind": kind}) for kind in ["forecast", *KINDS]}
    rmse = {kind: run.summary["voltage_rmse_pu"] for kind, run in runs.items()}
    assert max(rmse[kind] for kind in KINDS) < 0.8 * rmse["forecast"]
    assert runs["fopc"].summary["fopc_tau_0"] > 1  # not certain to converge, and not refused


@pytest.mark.parametrize("kind", KINDS)
def test_the_engines_agree(simulate, kind):
    changes = {"estimator.kind": kind, "time.duration_s": 20, "uplink": {"loss": 0.3, "delay_s": 2}}
    direct, helics = (simulate(changes, SMALL, engine=e) for e in ("direct", "helics"))
    for table in ("estimate_pu", "estimate_std_pu", "der_kw"):
        pd.testing.assert_frame_equal(direct.table(table), helics.table(table), rtol=0, atol=1e-9)
    assert direct.summary.get("fopc_tau_0") == helics.summary.get("fopc_tau_0")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("changes", [{"sensor": {}}, {"uplink.loss": 1}, {"der": {}}])
def test_they_run_without_sensors_packets_or_inverters(simulate, kind, changes):
    run = simulate(changes | {"estimator.kind": kind, "time.duration_s": 5}, SMALL)
    assert run.summary["voltage_rmse_pu"] < 0.1
    assert np.isfinite(run.estimate_std_pu).all(axis=None)


@pytest.mark.parametrize("kind", KINDS)
def test_smart_meters_put_a_wrong_forecast_right(simulate, kind):
    changes = {
        "estimator.kind": kind,
        "time": {"step_s": 10, "duration_s": 400},
        "loads.households": 1000,
        "event.drop": {"kind": "load_step", "at_s": 0, "scale": 0.5},
        "sensor": {"homes": {"kind": "smart_meter", "interval_s": 120}},
        "uplink.loss": 0,
    }
    run = simulate(changes, SMALL)
    error = (run.estimate_pu - run.voltage_pu).abs().mean(axis=1)
    assert error.iloc[-5:].mean() < 0.5 * error.iloc[5:10].mean()


@pytest.mark.parametrize("kind", KINDS)
def test_they_follow_an_outage_and_its_end(simulate, kind):
    events = {
        kind: {"kind": kind, "at_s": at_s, "element": "line.sw4"}
        for kind, at_s in {"open": 5, "close": 15}.items()
    }
    run = simulate(
        {"estimator.kind": kind, "time.duration_s": 25, "event": events, "uplink.loss": 0}
    )
    error = (run.estimate_pu - run.voltage_pu).abs().max(axis=1)
    assert run.voltage_pu.loc[14, "83.1"] < 0.1
    assert error[[14, 24]].max() < 0.03
