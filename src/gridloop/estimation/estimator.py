"""Unpacks packets for the chosen method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridloop.arrays import Bools
from gridloop.estimation.flows import FlowEstimator
from gridloop.estimation.fopc import PredictionCorrection
from gridloop.estimation.forecast import Forecast
from gridloop.estimation.interface import Method, Overtaken, Readings
from gridloop.estimation.inverters import InverterTracker
from gridloop.estimation.kalman import Kalman
from gridloop.estimation.metered import meter_readings
from gridloop.estimation.voltage_kalman import VoltageKalman
from gridloop.estimation.wls import WeightedLeastSquares
from gridloop.messages import Estimate, Inbox, Packet, SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

METHODS: dict[str, Callable[[Model, Scenario], Method]] = {
    "kalman": Kalman,
    "wls": WeightedLeastSquares,
    "voltage_kalman": VoltageKalman,
    "fopc": PredictionCorrection,
    "forecast": Forecast,
}


class Estimator:
    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._channels = dict(model.reporters)
        self._meter_of = {device: k for k, device in enumerate(model.meters.devices)}
        self._values = np.zeros(model.channel_count)
        self._values[model.position_channels] = model.positions
        self._sampled_s = np.full(model.channel_count, -np.inf)
        self._inbox = Inbox()
        self.suspects: tuple[str, ...] = ()
        self._flagged: set[str] = set()
        self._inverters = InverterTracker(model, scenario)
        self._flows = FlowEstimator(model, scenario) if scenario.controller.limits_flows else None
        self.method = METHODS[scenario.estimator.kind](model, scenario)

    def step(
        self,
        time_s: float,
        packets: list[Packet],
        sent: SetPoints | None,
        heard: Bools | None = None,
    ) -> Estimate:
        """`sent` is what the controller ordered in the last step, which may never arrive.

        Where packets may be incomplete, `heard` marks the channels that they really carry.
        """
        fresh = np.zeros(self._model.channel_count, dtype=bool)
        metered = {}
        newest, overtaken = self._inbox.sort(packets)
        for packet in newest:
            if packet.device in self._meter_of:
                metered[self._meter_of[packet.device]] = packet
                continue
            channels = self._channels[packet.device]
            self._values[channels] = packet.values
            self._sampled_s[channels] = packet.sampled_s
            fresh[channels] = True
        if heard is not None:
            fresh &= heard
        moved = self._model.at(self._values[self._model.position_channels])
        if moved is not self._model:
            self._model = moved
            self.method.follow(moved)
            if self._flows:
                self._flows.follow(moved)
        belief = self._inverters.step(self._values, fresh, sent)
        sensors = slice(len(self._model.sensors))
        meters = meter_readings(self._model.meters, metered) if metered else None
        late = tuple(
            Overtaken(self._channels[packet.device], packet.values, packet.sampled_s)
            for packet in overtaken
            if packet.device.startswith("sensor.") and packet.device in self._channels
        )
        sampled_s = self._sampled_s[sensors]
        readings = Readings(self._values[sensors], fresh[sensors], meters, sampled_s, late)
        state = self.method.step(time_s, readings, belief)
        self.suspects = state.suspects
        self._flagged.update(state.suspects)
        kw, kvar = state.der_output.reshape(2, -1)
        available_kw, positions = self._inverters.available_kw, self._model.positions
        voltages, charge = (state.voltage_pu, state.voltage_std_pu), self._inverters.charge
        flows = self._flows.step(time_s, state, self.method.loads(), belief) if self._flows else ()
        return Estimate(*voltages, kw, kvar, available_kw, positions, charge, *flows)

    def figures(self) -> dict[str, Any]:
        return {"flagged_sensors": sorted(self._flagged), **self.method.figures()}
