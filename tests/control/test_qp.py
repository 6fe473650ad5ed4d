import numpy as np
import pytest
from scipy.optimize import minimize

from gridloop.control.projection import SoftProjection

SHORT = {"time.duration_s": 150}


@pytest.mark.parametrize("seed", range(4))
def test_the_programme_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 6))
    projection = SoftProjection(A, weight=50.0)
    for _ in range(3):  # later solves start from earlier ones
        centre = A @ rng.uniform(-1.3, 1.3, 6)
        low, high = centre - rng.random(60), centre + rng.random(60)

        def cost(u, low=low, high=high):
            return u @ u / 2 + 25 * np.sum((A @ u - np.clip(A @ u, low, high)) ** 2)

        expected = minimize(cost, np.zeros(6), bounds=[(-1, 1)] * 6, tol=1e-14).x
        ours, _ = projection.solve(low, high, (-np.ones(6), np.ones(6)))
        np.testing.assert_allclose(ours, expected, atol=1e-4)


def test_nothing_is_curtailed_when_the_limits_are_far_away(simulate):
    run = simulate(SHORT | {"controller.v_max_pu": 1.2})
    assert run.summary["energy_curtailed_kwh"] == pytest.approx(0, abs=1e-6)
    assert run.summary["energy_reactive_kvarh"] == pytest.approx(0, abs=1e-6)


def test_an_upper_limit_that_cannot_be_met_is_approached(simulate):
    limits = SHORT | {"controller.v_min_pu": 0.9, "controller.v_max_pu": 1.0}
    ours, idle = simulate(limits), simulate(limits | {"der": {}})
    assert ours.summary["violation_step_fraction"] == 1  # the regulator's output is above it
    assert ours.voltage_pu["83.1"].iloc[30:].max() < idle.voltage_pu["83.1"].iloc[30:].min() - 0.01
    assert ours.summary["voltage_min_pu"] > 0.9
    assert ours.der_kvar.diff().iloc[30:].abs().mean().mean() < 5


def test_a_low_voltage_is_raised_with_reactive_power(simulate):
    weak = SHORT | {"controller.v_min_pu": 1.1, "controller.v_max_pu": 1.3}
    ours, none = simulate(weak), simulate(weak | {"controller.kind": "none"})
    assert ours.der_kvar.iloc[5:].sum(axis=1).min() > 1000
    assert ours.voltage_pu.iloc[5:].mean().mean() > none.voltage_pu.iloc[5:].mean().mean() + 0.01


def test_less_risk_is_a_wider_margin(simulate):
    bold, timid = (simulate({"time.duration_s": 400, "controller.risk": r}) for r in (0.4, 1e-6))
    assert timid.summary["voltage_max_pu"] < bold.summary["voltage_max_pu"] - 0.002
    assert timid.summary["energy_curtailed_kwh"] > bold.summary["energy_curtailed_kwh"]
