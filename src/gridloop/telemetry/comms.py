"""Everything between the feeder and the control room."""

import itertools

import numpy as np

from gridloop.arrays import Floats
from gridloop.messages import Packet, SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario
from gridloop.streams import draws
from gridloop.telemetry.faults import Fault
from gridloop.telemetry.link import Link
from gridloop.telemetry.meters import MeterGroup


class Comms:
    """Turns true readings into noisy packets, and set-points into packets, and carries both."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._sites = {f"der.{name}": part for name, part in model.inverters.sites.items()}
        widths = {f"noise.{device}": part.stop - part.start for device, part in model.reporters}
        self._noise = draws(scenario.seed, widths, "standard_normal")
        self._faults = [
            (part, Fault(name, scenario))
            for name, part in model.sensors.slices.items()
            if scenario.sensor[name].is_faulty
        ]
        self._reports = itertools.count()
        self._orders = itertools.count()
        devices = [reporter.device for reporter in model.reporters] + model.meters.devices
        self._meters = [MeterGroup(name, model.meters, scenario) for name in model.meters.groups]
        self.uplink = Link("uplink", scenario.uplink, devices, scenario)
        self.downlink = Link("downlink", scenario.downlink, list(self._sites), scenario)

    def report(
        self, time_s: float, readings: Floats, metered: Floats | None = None
    ) -> list[Packet]:
        """The packets that reach the estimator in this step."""
        noisy = readings + self._model.noise_std(readings) * next(self._noise)
        for part, fault in self._faults:
            noisy[part] = fault.spoil(time_s, noisy[part])
        number = next(self._reports)
        packets = [Packet(name, number, time_s, noisy[at]) for name, at in self._model.reporters]
        if metered is not None:
            for group in self._meters:
                packets += group.report(time_s, metered.reshape(-1, 3))
        return self.uplink.carry(packets)

    def order(self, time_s: float, set_points: SetPoints | None) -> list[Packet]:
        """The packets that reach the inverters for the next step."""
        if set_points is None:
            return self.downlink.carry([])
        table, number = np.array(set_points), next(self._orders)
        return self.downlink.carry(
            [Packet(site, number, time_s, table[:, at].ravel()) for site, at in self._sites.items()]
        )
