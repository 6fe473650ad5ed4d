"""Turns smart-meter averages into a better forecast, one load at a time."""

from collections import deque

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.estimation.interface import MeterReadings
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

# A load's departure from its forecast is part appliances, which an average hides, and part a slow
# routine, which a late average still tells of.
_SLOW_SHARE = 0.75
_SLOW_S = 3600.0
_FAST_S = 60.0
_HISTORY_STEP_S = 60.0
_HISTORY_LENGTH = 180


class MeteredLoads:
    """A scalar filter on the slow part of each load state, so the cost is linear in the meters.

    States are those of `prior.load_spread`: every load's size, then every load's power factor.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        loads = model.network.loads
        self._unit_kva = scenario.loads.forecast_sigma * self._by_load(loads.nominal_kva)
        count = len(loads.names)
        self._mean, self._explained = np.zeros((2, count)), np.zeros((2, count))
        self._as_of_s = np.zeros(count)
        self.spread: Floats = np.ones(2 * count)  # of each state, relative to having no meter

    def mean(self, time_s: float) -> Floats:
        """What the states are expected to be."""
        mean: Floats = (self._mean * np.exp((self._as_of_s - time_s) / _SLOW_S)).ravel()
        return mean

    def read(self, time_s: float, meters: MeterReadings, common: float, scales: Floats) -> None:
        """`scales` is each state's size in units of the load's: 1, and less for power factor."""
        at, span_s = meters.load, meters.end_s - meters.start_s
        middle_s = meters.start_s + span_s / 2
        unit = np.where(self._unit_kva[at] == 0, 1e-9, self._unit_kva[at])
        forecast = (1 + common) * self._by_load(self._model.forecast_kva(float(middle_s.mean())))
        departure = (meters.kva - forecast[at]) / unit
        seen = np.array([departure.real, departure.imag]) / scales[:, None]
        R = (meters.kva_std / np.abs(unit) / scales[:, None]) ** 2
        R += (1 - _SLOW_SHARE) * np.minimum(1, 2 * _FAST_S / span_s)

        kept = np.exp(-np.abs(middle_s - self._as_of_s[at]) / _SLOW_S)
        mean, variance = kept * self._mean[:, at], _SLOW_SHARE - kept**2 * self._explained[:, at]
        gain = variance / (variance + R)
        self._mean[:, at] = mean + gain * (seen - mean)
        self._explained[:, at] = _SLOW_SHARE - (1 - gain) * variance
        self._as_of_s[at] = middle_s
        # Until the next average arrives this one is, on the whole, half an interval older still.
        lasting = np.exp(-2 * (time_s - middle_s + span_s / 2) / _SLOW_S)
        self.spread = self.spread.copy()
        self.spread.reshape(2, -1)[:, at] = np.sqrt(1 - lasting * self._explained[:, at])

    def _by_load(self, kva: Complexes) -> Complexes:
        total = np.zeros(len(self._model.network.loads.names), dtype=complex)
        np.add.at(total, self._model.network.loads.owner, kva)
        return total


class MeteredVoltages:
    """Compares meters' average voltages with the estimate's over the same interval.

    The loads have moved on since, so only their common difference is used: the source's voltage.
    """

    def __init__(self) -> None:
        self._history: deque[tuple[float, Floats]] = deque(maxlen=_HISTORY_LENGTH)

    def note(self, time_s: float, voltage_pu: Floats, source: float) -> None:
        if not self._history or time_s >= self._history[-1][0] + _HISTORY_STEP_S:
            self._history.append((time_s, voltage_pu / (1 + source)))

    def source(self, meters: MeterReadings, std_pu: Floats) -> tuple[float, float] | None:
        """A reading of the source state and its variance. `std_pu` is the estimate's, by node."""
        usable = (meters.node >= 0) & (meters.voltage_pu > 0.5)
        if not usable.any():
            return None
        usable &= meters.end_s == meters.end_s[usable].max()
        start_s, end_s, nodes = (
            meters.start_s[usable].min(),
            meters.end_s[usable][0],
            meters.node[usable],
        )
        estimates = [voltage[nodes] for at_s, voltage in self._history if start_s <= at_s < end_s]
        if not estimates:
            return None
        ratio = meters.voltage_pu[usable] / np.maximum(np.mean(estimates, axis=0), 0.1) - 1
        noise = np.mean(meters.voltage_std_pu[usable] ** 2) / len(nodes)
        return float(np.median(ratio)), float(1.6 * noise + std_pu[nodes].mean() ** 2 / 3)
