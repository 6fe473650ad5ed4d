"""The feeder: obeys the set-points that reach it, and solves each step in OpenDSS."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.messages import Packet
from gridloop.network.kernels import Rows
from gridloop.network.model import Model
from gridloop.opendss.circuit import Circuit

# A smaller gap between what an inverter was told and what it gave is the solver's tolerance.
_DELIVERY_TOLERANCE = 1e-4


class Truth(NamedTuple):
    """One step of the feeder."""

    readings: Floats  # what every sensor and inverter would report without noise
    voltage_pu: Floats
    der_kw: Floats
    der_kvar: Floats
    der_available_kw: Floats
    totals: Floats  # as TOTALS


TOTALS = ("source_kw", "source_kvar", "load_kw", "load_kvar", "loss_kw")


class Feeder:
    """Until it hears otherwise, each inverter gives all that it can at unity power factor."""

    def __init__(
        self,
        circuit: Circuit,
        model: Model,
        load_factors: Iterator[Floats],
        available_shares: Iterator[Floats],
    ) -> None:
        self._circuit = circuit
        self._model = model
        self._load_factors = load_factors
        self._available_shares = available_shares
        self._set_points = np.array([model.inverters.kw, np.zeros(len(model.inverters))])
        self._sites = {f"der.{name}": part for name, part in model.inverters.sites.items()}
        network = model.network
        sources = [e for name, e in network.elements.items() if name.startswith("vsource.")]
        self._source_admittance = Rows.of(network.admittance_of(sources))
        self._admittance = Rows.of(network.admittance)
        circuit.connect(model.inverters)
        model.sensors.read(network.base_case_pu)  # loads the compiled kernels before step 0

    def step(self, packets: list[Packet]) -> Truth:
        for packet in packets:
            self._set_points[:, self._sites[packet.device]] = packet.values.reshape(2, -1)
        inverters = self._model.inverters
        cap_kw, kvar = self._set_points
        available_kw = inverters.kw * next(self._available_shares)[inverters.site_of]
        kw, kvar = inverters.within_rating(np.minimum(cap_kw, available_kw), kvar)

        V = self._circuit.solve(next(self._load_factors), kw, kvar)

        delivered = self._circuit.delivered_kva()
        short = np.abs(delivered - kw - 1j * kvar) > _DELIVERY_TOLERANCE * inverters.kva
        der = np.array([kw, kvar, available_kw])
        if short.any():
            der[:2, short] = delivered[short].real, delivered[short].imag
        return Truth(
            self._model.readings(self._model.sensors.read(V), der),
            self._model.network.judged_pu(V),
            der[0],
            der[1],
            der[2],
            self._totals(V, complex(delivered.sum())),
        )

    def _totals(self, V: Complexes, der_kva: complex) -> Floats:
        """The power balance, with loads at what they really drew."""
        network = self._model.network
        source = np.vdot(network.source_current - self._source_admittance @ V, V)
        load = np.vdot(network.source_current - self._admittance @ V, V) + der_kva
        loss = source + der_kva - load
        return np.array([source.real, source.imag, load.real, load.imag, loss.real])
