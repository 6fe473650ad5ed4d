"""All that may be known of a feeder without looking at the truth."""

import numpy as np

from gridloop.arrays import Complexes, Floats, Ints
from gridloop.errors import Problems
from gridloop.messages import Reporter
from gridloop.network.grid import Network
from gridloop.network.inverters import place_inverters
from gridloop.network.powerflow import PowerFlow
from gridloop.network.sensors import Sensors
from gridloop.scenario.settings import Scenario

_INVERTER_PARTS = ("kw", "kvar", "available_kw")
_INVERTER_FLOOR = 0.01  # of the rating


class Model:
    """The network with the scenario's inverters and sensors on it, and the load forecast.

    Power-flow branches are the loads' and then the inverters'. The feeder's readings are the
    sensors' channels and then, site by site, kW, kvar and available kW for each inverter.
    """

    def __init__(self, network: Network, scenario: Scenario, problems: Problems) -> None:
        self.network = network
        self.inverters = place_inverters(network, scenario.der, problems)
        self.sensors = Sensors(network, scenario.sensor, problems)

        self.reporters = [Reporter(f"sensor.{n}", s) for n, s in self.sensors.slices.items()]
        self.inverter_channels: Ints = np.zeros((len(_INVERTER_PARTS), len(self.inverters)), int)
        self.channel_count = len(self.sensors)
        for site, part in self.inverters.sites.items():
            block = self.inverter_channels[:, part]
            first, self.channel_count = self.channel_count, self.channel_count + block.size
            block[:] = np.arange(first, self.channel_count).reshape(block.shape)
            self.reporters.append(Reporter(f"der.{site}", slice(first, self.channel_count)))

        kw, kvar, available = self.inverter_channels
        self._sigma = self.readings(self.sensors.sigma, self.inverters.sigma)
        self._floor = self.readings(self.sensors.floor, _INVERTER_FLOOR * self.inverters.kva)
        partner = self.readings(self.sensors.partner, np.array([kvar, kw, available]))
        self._partner = partner.astype(int)
        self._paired = self._partner != np.arange(self.channel_count)

    def power_flow(self) -> PowerFlow:
        return PowerFlow(self.network, self.network.loads.pairs + self.inverters.pairs)

    def forecast_kva(self, time_s: float) -> Complexes:
        """What each load branch is expected to draw."""
        return self.network.loads.nominal_kva

    def readings(self, sensors: Floats, inverters: Floats) -> Floats:
        """One vector from the sensors' channels and the inverters' (3, inverters)."""
        readings = np.empty(self.channel_count)
        readings[: len(self.sensors)] = sensors
        readings[self.inverter_channels] = inverters
        return readings

    def noise_std(self, readings: Floats) -> Floats:
        """Each reading's noise: its sigma times the magnitude of the quantity it is part of."""
        size = np.hypot(readings, readings[self._partner] * self._paired)
        std: Floats = self._sigma * np.maximum(size, self._floor)
        return std


def branch_kva(load_kva: Complexes, der_kw: Floats, der_kvar: Floats) -> Complexes:
    """The power that every branch draws."""
    return np.concatenate([load_kva, -der_kw - 1j * der_kvar])
