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
