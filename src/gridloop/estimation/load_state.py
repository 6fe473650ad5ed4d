"""The feeder's state, held as its loads. Zero injections then hold exactly."""

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.errors import PowerFlowDiverged
from gridloop.estimation.basis import Basis
from gridloop.estimation.interface import Readings, State
from gridloop.estimation.prior import load_spread
from gridloop.network.kernels import Rows
from gridloop.network.model import Model, branch_kva
from gridloop.scenario.settings import Scenario

_MOST_RETREATS = 30


class LoadState:
    """A guess at the loads and the inverters' output, its power flow, and a Basis near it."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._flow = model.power_flow()
        self._L = load_spread(model.network.loads, scenario.loads.forecast_sigma)
        self._L_rows = Rows.of(self._L)
        self.x: Floats = np.zeros(self._L.shape[1])
        self.der_output: Floats = np.zeros(2 * len(model.inverters))
        self.V: Complexes = model.network.base_case_pu
        self._is_voltage = np.array([c.part.endswith("v") for c in model.sensors.channels], bool)
        self._switched = False
        self.solve(0.0)
        self.basis = self._linearise()

    def follow(self, model: Model) -> None:
        self._switched |= not model.is_switched_like(self._model)
        self._model, self._flow = model, model.power_flow()

    def solve(self, time_s: float) -> None:
        """Bring V up to date with `x` and `der_output`."""
        forecast_kva = self._model.forecast_kva(time_s)
        for retreats_left in reversed(range(_MOST_RETREATS)):
            load_kva = forecast_kva + self._L_rows @ self.x.astype(complex)
            self._s = branch_kva(load_kva, *self.der_output.reshape(2, -1))
            try:
                self.V = self._flow.solve(self._s, self.V)
                return
            except PowerFlowDiverged:
                if not retreats_left:
                    raise
                # Near collapse, a correction can ask for more load than the feeder can carry.
                self.x = 0.9 * self.x

    def move(self, change: Floats) -> None:
        """Change the basis's states."""
        self.x = self.x + self.basis.Q @ change[: self.basis.rank]
        self.der_output = self.der_output + change[self.basis.rank :]

    def refresh_basis(self) -> Basis | None:
        """Relinearise if the operating point has moved far enough, and return the old basis."""
        if not (self._switched or self.basis.is_stale(self.V)):
            return None
        self._switched = False
        old, self.basis = self.basis, self._linearise()
        return old

    def prior(self, inverter_variance: Floats) -> Floats:
        """The states' covariance before any reading."""
        return np.diag(np.concatenate([np.ones(self.basis.rank), inverter_variance]))

    def compare(self, readings: Readings, P: Floats) -> tuple[Floats, Floats, Floats]:
        """H, R and the innovation of the fresh readings, from the nonlinear power flow."""
        sensors, fresh = self._model.sensors, readings.fresh
        expected, size, H = sensors.linearise(self.V, self.basis.d_phasors)
        spread = np.vecdot(H @ P, H)
        # Noise is sized by the expected reading. Sized by the noisy one, low readings would
        # weigh more and bias the estimate.
        square = size**2 + spread + sensors.floor**2
        # A magnitude bends sharply near zero, which its linearisation cannot follow.
        R = sensors.sigma**2 * square + sensors.is_magnitude * spread**2 / (2 * square)
        # A live bus that reads dead, or the reverse, means a switch whose report has not arrived.
        # No change of load explains that.
        off = np.abs(readings.values - expected) > np.maximum(size / 2, 2 * sensors.floor)
        if (off & self._is_voltage & fresh).any():
            fresh = np.zeros_like(fresh)
        return H[fresh], R[fresh], (readings.values - expected)[fresh]

    def result(self, P: Floats) -> State:
        voltage_pu = self._flow.network.judged_pu(self.V)
        return State(voltage_pu, self.basis.voltage_std_pu(P), self.der_output)

    def _linearise(self) -> Basis:
        return Basis(self._flow, self._model.sensors.phasor_rows, self._L, self.V, self._s)
