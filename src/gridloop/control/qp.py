"""Feedback optimisation: a quadratic programme each step, anchored on the estimate."""

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.control.margin import Margin
from gridloop.control.projection import SoftProjection
from gridloop.control.sensitivity import voltage_sensitivity
from gridloop.messages import Estimate, SetPoints
from gridloop.network.model import DEAD_PU, Model
from gridloop.scenario.settings import Scenario

# Breaking one limit by this much costs as much as moving the largest inverter by its rating.
# A limit that can be met is then met almost exactly, and one that cannot is approached.
_COSTLY_VIOLATION_PU = 1e-4
_STALE_PU = 0.03


class FeedbackQp:
    """Minimises ½ Σ (curtailed kW)² + ½ Σ kvar², with limits tightened by the estimate's σ.

    The voltage after a move is the estimate plus the sensitivities times the move, so an error in
    the model changes only the next move, not where the loop settles.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._margin = Margin(scenario.controller, len(model.network.judged_names))
        # The variables are departures from the cheapest output, in units of the largest inverter.
        self._unit_kva = float(model.inverters.kva.max())
        self._zeros = np.zeros(len(model.inverters))
        self._most = np.concatenate([self._zeros, model.inverters.kvar]) / self._unit_kva
        self._linearise(0.0, np.zeros(2 * len(model.inverters)))

    def step(self, time_s: float, estimate: Estimate) -> SetPoints:
        inverters, unit = self._model.inverters, self._unit_kva
        output = np.concatenate([estimate.der_kw, estimate.der_kvar])
        latest = self._model.at(estimate.positions)
        switched = latest is not self._model and not latest.is_switched_like(self._model)
        self._model = latest
        if switched or np.abs(self._S @ (output - self._about)).max() > _STALE_PU:
            self._linearise(time_s, output)

        cheapest = np.concatenate([estimate.der_available_kw, self._zeros])
        voltage = estimate.voltage_pu + self._S @ (cheapest - output)
        low, high = self._margin.tightened(estimate) - voltage
        dead = estimate.voltage_pu < DEAD_PU
        low[dead], high[dead] = -1.0, 1.0
        box = (-cheapest / unit - self._most, self._most)
        move, change = self._projection.solve(low, high, box)

        kw, kvar = (cheapest + unit * move).reshape(2, -1)
        headroom_kw, rise = self._headroom(kw, move[: len(kw)] > -1e-9, high - change)
        planned = voltage + change
        self._margin.expect(planned, planned + rise)
        return SetPoints(*inverters.within_rating(kw + headroom_kw, kvar))

    def _headroom(self, kw: Floats, uncurtailed: Bools, slack_pu: Floats) -> tuple[Floats, Floats]:
        """Room for available power to grow into, and how far that could raise the voltages.

        Without it a cap at the last report would curtail every rise of the sun by one step.
        """
        wanted_kw = (self._model.inverters.kw - kw) * uncurtailed
        rise_pu = self._rise @ wanted_kw
        share = 1 / max(1.0, (rise_pu / np.maximum(slack_pu, 1e-12)).max())
        return share * wanted_kw, share * rise_pu

    def _linearise(self, time_s: float, output: Floats) -> None:
        self._about, model = output, self._model
        self._S = voltage_sensitivity(model.power_flow(), model.forecast_kva(time_s), output)
        self._rise = np.maximum(self._S[:, : len(self._zeros)], 0)
        self._projection = SoftProjection(self._unit_kva * self._S, _COSTLY_VIOLATION_PU**-2)
