"""Weighted least squares on one step's readings, with the forecast as pseudo-measurements."""

import numpy as np

from gridloop.arrays import Floats
from gridloop.estimation.filtering import correct
from gridloop.estimation.interface import InverterBelief, LoadEstimate, Readings, State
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
            expected, fresh = state.expect(P), readings.fresh
            H, R = expected.H[fresh], expected.R[fresh]
            residual = (readings.values - expected.readings)[fresh]
            solution, P = correct(prior, H, R, residual + H @ offset)
            change, offset = solution - offset, solution
            state.move(change)
            state.solve(time_s)
            if np.abs(state.basis.G @ change).max() < _TOLERANCE_PU:
                break
        self._P = P
        return state.result(P)

    def loads(self) -> LoadEstimate:
        return self._state.loads(self._P)

    def figures(self) -> dict[str, float]:
        return {}
