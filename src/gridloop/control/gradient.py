"""Projected gradient descent on the estimate: Picallo, Bolognani and Dörfler, equation 9."""

import numpy as np

from gridloop.arrays import Floats
from gridloop.control.sensitivity import voltage_sensitivity
from gridloop.messages import Estimate, SetPoints
from gridloop.network.model import DEAD_PU, Model
from gridloop.scenario.settings import Scenario

_RHO = 100.0  # the paper's penalty on violations


class Gradient:
    """Minimises ½‖P − P_max‖² + ½‖Q‖² + (ρ/2)‖violation‖², in per unit of `base_kva`."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._settings = settings = scenario.controller
        self._inverters = model.inverters
        no_load = np.zeros_like(model.network.loads.nominal_kva)
        no_output = np.zeros(2 * len(model.inverters))
        self._B = settings.base_kva * voltage_sensitivity(model.power_flow(), no_load, no_output)
        lipschitz = 1 + _RHO * float(np.linalg.norm(self._B, 2)) ** 2
        self._epsilon = settings.step_size or 1 / lipschitz
        self._output: Floats | None = None

    def step(self, time_s: float, estimate: Estimate) -> SetPoints:
        settings, available_kw = self._settings, estimate.der_available_kw
        if self._output is None:
            self._output = np.concatenate([estimate.der_kw, estimate.der_kvar])
        v = estimate.voltage_pu
        grad_g = _RHO * (v - np.clip(v, settings.v_min_pu, settings.v_max_pu)) * (v > DEAD_PU)
        grad_f = (self._output - np.pad(available_kw, (0, len(available_kw)))) / settings.base_kva
        moved = self._output - settings.base_kva * self._epsilon * (grad_f + self._B.T @ grad_g)
        kw, kvar = moved.reshape(2, -1)
        set_points = SetPoints(*self._inverters.within_rating(np.minimum(kw, available_kw), kvar))
        self._output = np.concatenate(set_points)
        return set_points
