"""Weighted least squares on one step's readings, with bad data removed."""

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.estimation.interface import InverterBelief, LoadEstimate, Readings, State
from gridloop.estimation.least_squares import fails_chi_square
from gridloop.estimation.prior import COMMON_SIGMA
from gridloop.estimation.pseudo import WithForecasts, WithoutForecasts
from gridloop.estimation.reduced_solver import ReducedSolver
from gridloop.estimation.snapshot import Snapshot, Solver
from gridloop.estimation.sparse_solver import SparseSolver
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

_FEW_CHANNELS = 300
# Before a sensor is blamed, the pseudo-measurements are allowed to be this wrong.
_LOOSENESS, _SOURCE_SIGMA = 3.0, 0.02
_MOST_REMOVALS = 10  # sensors in a step


class WeightedLeastSquares:
    """Each step stands alone: a sensor that is removed in one is tried again in the next."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        settings = scenario.estimator
        self._sensors, self._limit = model.sensors, settings.residual_limit
        self._pseudo = (WithForecasts if settings.forecasts else WithoutForecasts)(model, scenario)
        is_small = settings.forecasts and len(model.sensors) <= _FEW_CHANNELS
        self._solver: Solver = (ReducedSolver if is_small else SparseSolver)(model, scenario)

    def follow(self, model: Model) -> None:
        self._pseudo.follow(model)
        self._solver.follow(model)

    def step(self, time_s: float, readings: Readings, inverters: InverterBelief) -> State:
        snapshot = self._pseudo.snapshot(time_s, readings, inverters)
        suspects: list[str] = []
        while self._misfit(snapshot) is not None and len(suspects) < _MOST_REMOVALS:
            sizes = self._misfit(_doubted(snapshot))
            if sizes is None:
                break
            sensor = self._sensors.sensor_of[sizes.argmax()]
            suspects.append(list(self._sensors.slices)[sensor])
            used: Bools = snapshot.used & (self._sensors.sensor_of != sensor)
            snapshot = snapshot._replace(used=used)
        state = self._solver.result()._replace(suspects=tuple(suspects))
        self._pseudo.note(snapshot, state)
        return state

    def loads(self) -> LoadEstimate:
        return self._solver.loads()

    def figures(self) -> dict[str, float]:
        return self._pseudo.figures()

    def _misfit(self, snapshot: Snapshot) -> Floats | None:
        """Fit, and return the normalised residuals if they show bad data."""
        objective = self._solver.fit(snapshot)
        freedom = int(np.count_nonzero(snapshot.used)) - self._pseudo.free_states
        if objective < self._limit**2 or not fails_chi_square(objective, max(freedom, 1)):
            return None
        sizes = self._solver.normalised_residuals()
        return sizes if sizes.max(initial=0) > self._limit else None


def _doubted(snapshot: Snapshot) -> Snapshot:
    return snapshot._replace(
        looseness=_LOOSENESS**2, common_variance=COMMON_SIGMA**2, source_variance=_SOURCE_SIGMA**2
    )
