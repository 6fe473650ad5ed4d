"""Follows the inverters' output between noisy, and sometimes missing, reports."""

from collections import deque

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.estimation.interface import InverterBelief
from gridloop.messages import SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

_KW, _KVAR, _AVAILABLE = range(3)
_FIRST_DRIFT = 0.02  # of the rating, per √s
_LEAST_DRIFT = np.array([[0.002], [0.0005], [0.002]])
_LEARNING_RATE = 0.15
_SURPRISE = 3.0  # standard deviations


class InverterTracker:
    """A scalar Kalman filter on each inverter's kW, kvar and available kW.

    Orders are known inputs. Whatever they do not explain is a random walk, whose rate is learnt
    from the filter's own corrections. Arrays are (3, inverters).
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        inverters, step_s = model.inverters, scenario.time.step_s
        self._mean = np.outer([0.5, 0, 0.5], inverters.kw)
        self._widest = np.tile(inverters.kva**2 / 8, (3, 1))
        self._variance = self._widest * [[1], [0], [1]]
        self._least_drift = (_LEAST_DRIFT * inverters.kva) ** 2 * step_s
        self._drift = np.tile((_FIRST_DRIFT * inverters.kva) ** 2 * step_s, (3, 1))
        self._steps_unheard = np.zeros_like(self._mean)

        self._order = SetPoints(inverters.kw, np.zeros(len(inverters)))
        self._on_the_way: deque[SetPoints | None] = deque()
        self._round_trip_steps = scenario.time.steps_in(
            scenario.downlink.delay_s
        ) + scenario.time.steps_in(scenario.uplink.delay_s)
        self._order_loss = scenario.downlink.loss

    @property
    def available_kw(self) -> Floats:
        return np.minimum(np.maximum(self._mean[_AVAILABLE], 0), self._model.inverters.kw)

    def step(self, values: Floats, fresh: Bools, sent: SetPoints | None) -> InverterBelief:
        """`values` and `fresh` cover all of the feeder's channels."""
        channels = self._model.inverter_channels
        change = self._ordered_change(sent)
        self._mean += (1 - self._order_loss) * change
        self._steps_unheard += 1
        doubt = self._order_loss * (1 - self._order_loss) * change**2
        growth = np.minimum(self._drift + doubt, np.maximum(self._widest - self._variance, 0))

        heard = fresh[channels]
        R = self._model.noise_std(values)[channels] ** 2 + 1e-12
        surprise = (values[channels] - self._mean) * heard
        expected = self._variance + growth + R
        growth += (surprise**2 - expected) * (surprise**2 > _SURPRISE**2 * expected)
        prior = self._variance + growth
        gain = heard * prior / (prior + R)
        self._mean += gain * surprise
        self._variance = (1 - gain) * prior

        seen_drift = (gain * surprise) ** 2 / self._steps_unheard
        self._drift += _LEARNING_RATE * heard * (seen_drift - self._drift)
        self._drift = np.maximum(self._drift, self._least_drift)
        self._steps_unheard[heard] = 0
        new_variance = (1 - gain) ** 2 * growth + gain**2 * R
        return InverterBelief(
            self._mean[:2].flatten(),
            self._variance[:2].ravel(),
            1 - gain[:2].ravel(),
            new_variance[:2].ravel(),
        )

    def _ordered_change(self, sent: SetPoints | None) -> Floats:
        """How the order whose effect is now due in the reports should change them."""
        change = np.zeros_like(self._mean)
        self._on_the_way.append(sent)
        due = self._on_the_way.popleft() if len(self._on_the_way) > self._round_trip_steps else None
        if due is not None:
            available = self._mean[_AVAILABLE]
            change[_KW] = np.minimum(due.cap_kw, available) - np.minimum(
                self._order.cap_kw, available
            )
            change[_KVAR] = due.kvar - self._order.kvar
            self._order = due
        return change
