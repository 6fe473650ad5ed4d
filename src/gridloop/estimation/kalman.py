"""An extended Kalman filter on the loads, no larger than the sensors can see."""

import math

import numpy as np
from scipy.linalg import block_diag

from gridloop.arrays import Floats
from gridloop.estimation.filtering import correct, predict
from gridloop.estimation.interface import InverterBelief, Readings, State
from gridloop.estimation.load_state import LoadState
from gridloop.estimation.prior import TIME_CONSTANT_S
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario


class Kalman:
    """Loads drift around the forecast as a first-order process, so the forecast counts once.

    The errors of the inverters' own reports are states too, so that the sensors can tell a
    cloud from a change of load while a report is missing.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._state = LoadState(model, scenario)
        self._kept = math.exp(-scenario.time.step_s / TIME_CONSTANT_S)
        self._P: Floats | None = None
        self._der_correction: Floats = np.zeros(2 * len(model.inverters))

    def follow(self, model: Model) -> None:
        self._state.follow(model)

    def step(self, time_s: float, readings: Readings, inverters: InverterBelief) -> State:
        state = self._state
        P = self._predict(inverters)
        state.solve(time_s)
        if old := state.refresh_basis():
            P = carry_over(P, old.Q, state.basis.Q)
        change, self._P = correct(P, *state.compare(readings, P))
        state.move(change)
        state.solve(time_s)
        self._der_correction = state.der_output - inverters.output
        return state.result(self._P)

    def _predict(self, inverters: InverterBelief) -> Floats:
        state = self._state
        state.x = self._kept * state.x
        state.der_output = inverters.output + inverters.kept * self._der_correction
        if self._P is None:
            return state.prior(inverters.variance)
        kept = np.full(state.basis.rank, self._kept)
        return predict(
            self._P,
            np.concatenate([kept, inverters.kept]),
            np.concatenate([1 - kept**2, inverters.new_variance]),
        )


def carry_over(P: Floats, old_Q: Floats, new_Q: Floats) -> Floats:
    """The covariance in a new basis. Directions that the old one left out have the prior's."""
    turn = new_Q.T @ old_Q
    T = block_diag(turn, np.eye(len(P) - old_Q.shape[1]))
    carried: Floats = T @ P @ T.T
    carried[: len(turn), : len(turn)] += np.eye(len(turn)) - turn @ turn.T
    return carried
