"""The accuracy to expect of the estimate, worked out without a run."""

import math
from typing import NamedTuple

import numpy as np

from gridloop.arrays import Floats, Ints
from gridloop.estimation.filtering import correct, predict
from gridloop.estimation.load_state import LoadState
from gridloop.estimation.prior import COMMON_SIGMA, LASTING_S, TIME_CONSTANT_S
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario
from gridloop.streams import stream

USUAL_OUTPUT = 0.5  # of each inverter's kW, at which the feeder is linearised
_WEATHER_DRIFT = 0.01  # of an inverter's rating, per √s
_DOUBLINGS = 45
_LOSS_DRAWS = 300


class Accuracy(NamedTuple):
    """Standard deviations of the error, by judged node."""

    kalman_pu: Floats
    forecast_pu: Floats


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def expected_accuracy(model: Model, scenario: Scenario) -> Accuracy:
    """The error bars that `kalman` and `forecast` settle to, if `loads.forecast_sigma` is right."""
    state = LoadState(model, scenario)
    state.der_output = usual_output(model)
    state.solve(0.0)
    state.refresh_basis()
    basis, step_s = state.basis, scenario.time.step_s
    doubt = inverter_variance(model, scenario)
    prior = state.prior(doubt, COMMON_SIGMA**2, scenario.estimator.source_sigma_pu**2)

    kept = np.zeros(len(prior))  # an inverter's error is new with each report
    kept[: basis.rank] = math.exp(-step_s / TIME_CONSTANT_S)
    kept[[basis.common, basis.source]] = math.exp(-step_s / LASTING_S)
    expected = state.expect(state.prior(doubt) / 100)
    H = expected.H / np.sqrt(expected.R)[:, None]
    P = mean_covariance(H, model.sensors.sensor_of, kept, np.diag(prior), scenario.uplink.loss)
    if late_steps := scenario.time.steps_in(scenario.uplink.delay_s):
        P = predict(P, kept**late_steps, (1 - kept ** (2 * late_steps)) * np.diag(prior))
    return Accuracy(basis.voltage_std_pu(P), basis.voltage_std_pu(state.prior(doubt)))


def usual_output(model: Model) -> Floats:
    """All kW, then all kvar."""
    return np.concatenate([USUAL_OUTPUT * model.inverters.free_kw, np.zeros(len(model.inverters))])


def inverter_variance(model: Model, scenario: Scenario) -> Floats:
    """Of all kW, then all kvar: a report's noise, and the weather since the last to arrive."""
    inverters, link = model.inverters, scenario.uplink
    age_s = link.delay_s + scenario.time.step_s * link.loss / max(1 - link.loss, 1e-9)
    noise = (inverters.sigma * USUAL_OUTPUT * inverters.kw) ** 2
    drift = min(_WEATHER_DRIFT**2 * age_s, 1 / 8) * inverters.kva**2
    return np.concatenate([noise + drift, noise])


def mean_covariance(
    H: Floats, sensor_of: Ints, kept: Floats, variance: Floats, loss: float
) -> Floats:
    """A settled filter's covariance after its correction, averaged over which packets arrive.

    H is scaled to unit noise. Each state has this `variance`, and `kept` of it lasts a step. The
    recursion starts from the steady state of sensors that lose that share of their information.
    """
    new_variance = (1 - kept**2) * variance
    P = _steady_prediction(np.diag(kept), (1 - loss) * H.T @ H, np.diag(new_variance))
    draws = _LOSS_DRAWS if loss else 1
    luck = stream(0, "expected losses").random((draws, sensor_of.max(initial=0) + 1))
    total = np.zeros_like(P)
    for arrived in luck[:, sensor_of] >= loss:
        ones = np.ones(arrived.sum())
        P = correct(P, H[arrived], ones, ones)[1]
        total += P
        P = predict(P, kept, new_variance)
    return total / draws


def _steady_prediction(A: Floats, J: Floats, P: Floats) -> Floats:
    """The Riccati equation for information J a step, by doubling. P starts as one step's noise."""
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(np.eye(len(P)) + J @ P)
        A, J, P = A @ W @ A, J + A @ W @ J @ A.T, P + A.T @ P @ W @ A
        if np.abs(A).max() < 1e-9:
            break
    return (P + P.T) / 2
