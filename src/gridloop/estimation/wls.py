"""Weighted least squares on one step's readings, with the forecast as pseudo-measurements."""

import numpy as np

from gridloop.arrays import Floats
from gridloop.estimation.filtering import correct
from gridloop.estimation.interface import InverterBelief, Readings, State
from gridloop.estimation.load_state import LoadState
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

_MAX_ITERATIONS = 10
_TOLERANCE_PU = 1e-4


class WeightedLeastSquares:
    """Gauss-Newton, with each step's normal equations solved in the space of the readings."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._state = LoadState(model, scenario)

    def follow(self, model: Model) -> None:
        self._state.follow(model)

    def step(self, time_s: float, readings: Readings, inverters: InverterBelief) -> State:
        state = self._state
        state.x, state.der_output = np.zeros_like(state.x), inverters.output
        state.solve(time_s)
        state.refresh_basis()
        prior = P = state.prior(inverters.variance)
        offset: Floats = np.zeros(len(prior))
        for _ in range(_MAX_ITERATIONS):
            H, R, residual = state.compare(readings, P)
            solution, P = correct(prior, H, R, residual + H @ offset)
            change, offset = solution - offset, solution
            state.move(change)
            state.solve(time_s)
            if np.abs(state.basis.G @ change).max() < _TOLERANCE_PU:
                break
        return state.result(P)
