"""Follows the inverters' output between noisy, and sometimes missing, reports."""

from collections import deque

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.compiled import compiled
from gridloop.estimation.interface import InverterBelief
from gridloop.messages import SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

_FIRST_DRIFT = 0.02  # of the rating, per √s
_LEAST_DRIFT = (0.002, 0.0005, 0.002)  # kW, kvar, available kW
_LEARNING_RATE = 0.15
_CHARGE_GAIN = 0.2  # the weight of a reported state of charge against the one counted from kW
_SURPRISE = 3.0  # standard deviations


class InverterTracker:
    """A scalar Kalman filter on every inverter's kW, then kvar, then available kW.

    Orders are known inputs. Whatever they do not explain is a random walk, whose rate is learnt
    from the filter's own corrections.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._channels = model.inverter_channels.ravel()
        inverters, time = model.inverters, scenario.time
        self._count = count = len(inverters)
        rating = np.tile(inverters.kva, 3)
        widest = rating**2 / 8
        self._filters = np.array(
            [
                np.kron([0.5, 0, 0.5], inverters.free_kw),  # mean
                np.repeat([1, 0, 1], count) * widest,  # variance
                (_FIRST_DRIFT * rating) ** 2 * time.step_s,  # drift: variance added each step
                (np.repeat(_LEAST_DRIFT, count) * rating) ** 2 * time.step_s,  # least drift
                widest,  # the variance of knowing nothing
                np.zeros(3 * count),  # steps since the last report
            ]
        )
        self._order = SetPoints(inverters.free_kw, np.zeros(count))
        trip_steps, loss = np.zeros(count, dtype=int), np.zeros(count)
        for site, part in inverters.sites.items():
            name = scenario.der[site].link
            links = (
                [scenario.downlink, scenario.uplink] if name is None else [scenario.link[name]] * 2
            )
            trip_steps[part] = sum(
                scenario.rounds_in(link.delay_s + link.jitter_s) for link in links
            )
            loss[part] = links[0].loss
        self._round_trips = [(steps, trip_steps == steps) for steps in set(trip_steps.tolist())]
        self._on_the_way: deque[SetPoints | None] = deque(maxlen=int(trip_steps.max(initial=0)) + 1)
        self._order_loss = np.tile(loss, 3)
        self._step_s = time.step_s
        self._available_range = np.minimum(inverters.free_kw, 0), np.maximum(inverters.free_kw, 0)
        self.charge = inverters.initial_charge if inverters.has_storage else np.empty(0)

    @property
    def available_kw(self) -> Floats:
        believed = self._filters[0, 2 * self._count :]
        return np.minimum(np.maximum(believed, self._available_range[0]), self._available_range[1])

    def step(self, values: Floats, fresh: Bools, sent: SetPoints | None) -> InverterBelief:
        """`values` and `fresh` cover all of the feeder's channels."""
        channels, output = self._channels, slice(2 * self._count)
        noise = self._model.noise_std(values)[channels]
        change = self._ordered_change(sent)
        kept, new_variance = _track(
            self._filters, change, self._order_loss, values[channels], noise, fresh[channels]
        )
        mean, variance = self._filters[:2, output].copy()
        if self.charge.size:
            self._follow_charge(mean[: self._count], values, fresh)
        return InverterBelief(mean, variance, kept[output], new_variance[output])

    def _follow_charge(self, kw: Floats, values: Floats, fresh: Bools) -> None:
        inverters, channels = self._model.inverters, self._model.charge_channels
        charge = inverters.charge_after(self.charge, kw, self._step_s)
        surprise = (values[channels] - charge[inverters.is_storage]) * fresh[channels]
        charge[inverters.is_storage] += _CHARGE_GAIN * surprise
        self.charge = np.clip(charge, 0, 1)

    def _ordered_change(self, sent: SetPoints | None) -> Floats:
        """How the order whose effect is now due in the reports should change them."""
        change = np.zeros((3, self._count))
        self._on_the_way.appendleft(sent)
        due = self._order
        for steps, own in self._round_trips:
            if steps < len(self._on_the_way) and (order := self._on_the_way[steps]):
                due = (
                    order if len(self._round_trips) == 1 else SetPoints(*np.where(own, order, due))
                )
        if due is not self._order:
            old, inverters = self._order, self._model.inverters
            low, high = inverters.kw_range(self.available_kw, self.charge, self._step_s)
            change[0] = np.clip(due.cap_kw, low, high) - np.clip(old.cap_kw, low, high)
            change[1] = due.kvar - old.kvar
            self._order = due
        return change.ravel()


@compiled
def _track(
    filters: Floats, change: Floats, order_loss: Floats, report: Floats, noise: Floats, heard: Bools
) -> tuple[Floats, Floats]:
    """Advance the filters in place. Returns how much of each error is kept, and how much is new."""
    mean, variance, drift, least_drift, widest, steps_unheard = filters
    kept, new_variance = np.ones(len(mean)), np.zeros(len(mean))
    for i in range(len(mean)):
        mean[i] += (1 - order_loss[i]) * change[i]
        doubt = order_loss[i] * (1 - order_loss[i]) * change[i] ** 2
        growth = min(drift[i] + doubt, max(widest[i] - variance[i], 0.0))
        steps_unheard[i] += 1
        gain, R = 0.0, noise[i] ** 2 + 1e-12
        if heard[i]:
            surprise, expected = report[i] - mean[i], variance[i] + growth + R
            if surprise**2 > _SURPRISE**2 * expected:
                growth += surprise**2 - expected
            gain = (variance[i] + growth) / (variance[i] + growth + R)
            mean[i] += gain * surprise
            seen_drift = (gain * surprise) ** 2 / steps_unheard[i]
            drift[i] = max(drift[i] + _LEARNING_RATE * (seen_drift - drift[i]), least_drift[i])
            steps_unheard[i] = 0
        kept[i] = 1 - gain
        new_variance[i] = kept[i] ** 2 * growth + gain**2 * R
        variance[i] = kept[i] * (variance[i] + growth)
    return kept, new_variance
