"""From a public master file to a closed-loop result, with no editing."""

import pytest

from gridloop.cosim.starter import start

MASTERS = [
    "epri/4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "epri/13Bus/IEEE13Nodeckt.dss",
    "epri/37Bus/ieee37.dss",
    "epri/123Bus/IEEE123Master.dss",
    "epri/8500-Node/Master-unbal.dss",
    "epri/LVTestCase/Master.dss",
    "epri/ckt5/Master_ckt5.dss",
    "epri/J1/Master_withPV.dss",
    "epri/K1/Master_NoPV.dss",
    "smartds-p4u/Master.dss",
]


@pytest.mark.parametrize("master", MASTERS)
def test_the_proposed_scenario_runs_and_kalman_beats_forecast(data, tmp_path, simulate, master):
    start(str(data / "feeders" / master), tmp_path / "study")
    kalman, forecast = (
        simulate(
            {"estimator.kind": kind, "time.step_s": 10, "time.duration_s": 300},
            tmp_path / "study/scenario.toml",
        ).summary
        for kind in ("kalman", "forecast")
    )
    assert kalman["voltage_rmse_pu"] < forecast["voltage_rmse_pu"]
    assert kalman["energy_curtailed_kwh"] < 0.3 * kalman["energy_available_kwh"]
