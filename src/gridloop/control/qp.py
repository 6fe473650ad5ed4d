"""Feedback optimisation: a quadratic programme each step, anchored on the estimate."""

import numpy as np
from scipy.special import ndtri

from gridloop.arrays import Floats
from gridloop.control.projection import SoftProjection
from gridloop.control.sensitivity import voltage_sensitivity
from gridloop.messages import Estimate, SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

# Breaking one limit by this much costs as much as moving the largest inverter by its rating.
# A limit that can be met is then met almost exactly, and one that cannot is approached.
_COSTLY_VIOLATION_PU = 1e-4
_STALE_PU = 0.03
_PHASES = 3


class FeedbackQp:
    """Minimises ½ Σ (curtailed kW)² + ½ Σ kvar², with limits tightened by the estimate's σ.

    The voltage after a move is the estimate plus the sensitivities times the move, so an error in
    the model changes only the next move, not where the loop settles.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._settings = scenario.controller
        self._flow = model.power_flow()
        self._projection = SoftProjection()
        self._unit_kva = float(model.inverters.kva.max())
        # A feeder's phases err almost independently, so they share the risk.
        self._margin_sigmas = -float(ndtri(scenario.controller.risk / _PHASES))
        self._linearise(0.0, np.zeros(2 * len(model.inverters)))

    def step(self, time_s: float, estimate: Estimate) -> SetPoints:
        inverters, settings, unit = self._model.inverters, self._settings, self._unit_kva
        output = np.concatenate([estimate.der_kw, estimate.der_kvar])
        if np.abs(self._S @ (output - self._about)).max() > _STALE_PU * unit:
            self._linearise(time_s, output)

        # The variables are departures from the cheapest output, in units of the largest inverter.
        count, available_kw = len(inverters), estimate.der_available_kw
        cheapest = np.concatenate([available_kw, np.zeros(count)])
        voltage = estimate.voltage_pu + self._S @ (cheapest - output) / unit
        widest = (settings.v_max_pu - settings.v_min_pu) / 2
        margin = np.minimum(self._margin_sigmas * estimate.voltage_std_pu, widest)
        low, high = settings.v_min_pu + margin - voltage, settings.v_max_pu - margin - voltage
        box = (
            np.concatenate([-available_kw, -inverters.kvar]) / unit,
            np.concatenate([np.zeros(count), inverters.kvar]) / unit,
        )
        move = self._projection.solve(self._S, low, high, box, _COSTLY_VIOLATION_PU**-2)

        kw, kvar = (cheapest + unit * move).reshape(2, -1)
        cap_kw = kw + self._headroom_kw(kw, move[:count] > -1e-9, high - self._S @ move)
        return SetPoints(*inverters.within_rating(cap_kw, kvar))

    def _headroom_kw(self, kw: Floats, uncurtailed: np.ndarray, slack_pu: Floats) -> Floats:
        """Room above the present output, so that a cap curtails only what the voltage calls for."""
        wanted: Floats = (self._model.inverters.kw - kw) * uncurtailed
        rise_pu = self._rise @ wanted / self._unit_kva
        share = ((np.maximum(slack_pu, 0) + 1e-12) / (rise_pu + 1e-12)).min()
        return wanted * min(1.0, float(share))

    def _linearise(self, time_s: float, output: Floats) -> None:
        self._about = output
        load_kva = self._model.forecast_kva(time_s)
        self._S = self._unit_kva * voltage_sensitivity(self._flow, load_kva, output)
        self._rise = np.maximum(self._S[:, : len(self._model.inverters)], 0)
