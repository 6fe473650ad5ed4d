"""The feeder: obeys the set-points that reach it, and solves each step in OpenDSS."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.messages import Packet
from gridloop.network.devices import kind_of
from gridloop.network.flows import Flows
from gridloop.network.instant import Instant
from gridloop.network.kernels import Rows
from gridloop.network.model import Model
from gridloop.opendss.circuit import Circuit
from gridloop.plant.events import events_by_step, load_name
from gridloop.plant.resources import Resources
from gridloop.scenario.settings import Scenario
from gridloop.scenario.settings.events import EventSettings

# A smaller gap between what an inverter was told and what it gave is the solver's tolerance.
_DELIVERY_TOLERANCE = 1e-4


class Truth(NamedTuple):
    """One step of the feeder."""

    readings: Floats  # what every device would report without noise
    voltage_pu: Floats
    der_kw: Floats
    der_kvar: Floats
    der_available_kw: Floats
    positions: Floats
    totals: Floats  # as TOTALS
    der_charge: Floats  # by storage inverter, at the end of the step
    most_loaded: str  # the line or transformer nearest to its rating, if any has one


TOTALS = ("source_kw", "source_kvar", "load_kw", "load_kvar", "loss_kw", "loading_max")


class Feeder:
    def __init__(
        self,
        scenario: Scenario,
        circuit: Circuit,
        load_factors: Iterator[Floats],
        available_shares: Iterator[Floats],
        model: Model,
    ) -> None:
        self._circuit = circuit
        self._load_factors = load_factors
        self._available_shares = available_shares
        self._events = events_by_step(scenario)
        self._step_s, self._step = scenario.time.step_s, 0
        self._resources = Resources(model.inverters, self._step_s)
        self._load_scales = np.ones(len(model.network.loads.names))
        self._source_factor = 1.0
        self._moves = np.zeros(len(model.devices))
        self._obeys_oracle = scenario.controller.kind == "oracle"
        self.oracle: Callable[[Instant], Floats] | None = None  # is shown each step beforehand
        self._adopt(model)
        circuit.connect(model.inverters, self._step_s, steered=scenario.controller.kind != "none")
        model.sensors.read(model.network.base_case_pu)  # loads the compiled kernels before step 0

    def step(self, packets: list[Packet]) -> Truth:
        resources = self._resources
        resources.hear(packets)
        for event in self._events.get(self._step, ()):
            self._apply(event)
        inverters = self._model.inverters
        shares = next(self._available_shares)[inverters.site_of]
        available_kw = inverters.free_kw * shares * resources.online
        factors = next(self._load_factors)
        factors = factors * self._load_scales[: factors.shape[-1]]
        if self.oracle:
            best = self.oracle(self._instant(factors, available_kw))
            if self._obeys_oracle:
                resources.set_points = best.reshape(2, -1)
        kw, kvar = resources.output(resources.set_points, available_kw)
        V = self._circuit.solve(factors, kw, kvar, self._step * self._step_s)
        self._step += 1
        if self._model.devices:
            self._follow_devices()

        delivered = self._circuit.delivered_kva()
        short = np.abs(delivered - kw - 1j * kvar) > _DELIVERY_TOLERANCE * inverters.kva
        der = np.array([kw, kvar, available_kw])
        if short.any():
            der[:2, short] = delivered[short].real, delivered[short].imag
        resources.advance(der[:2])
        model, charge = self._model, resources.charge[inverters.is_storage]
        readings = model.readings(model.sensors.read(V), der, model.positions)
        readings[model.charge_channels] = charge
        loading, element = self._flows.most_loaded(V)
        return Truth(
            readings,
            model.network.judged_pu(V),
            der[0],
            der[1],
            der[2],
            model.positions,
            self._totals(V, complex(delivered.sum()), loading),
            charge,
            element,
        )

    def metered(self, truth: Truth) -> Floats:
        """What the smart meters see in the step just taken: (meters, 3)."""
        return self._model.meters.read(self._circuit.load_kva(), truth.voltage_pu)

    def operations(self) -> dict[str, int]:
        """How many steps each kind of device has moved so far, and set-points clipped."""
        counts = {"tap_operations": 0, "capacitor_operations": 0, "switch_operations": 0}
        for device, moves in zip(self._model.devices, self._moves, strict=True):
            counts[f"{kind_of(device)}_operations"] += round(moves)
        return counts | {"set_points_clipped": self._resources.clipped}

    def _apply(self, event: EventSettings) -> None:
        if event.element is not None:
            self._circuit.move(event.element, closed=event.kind == "close")
        elif event.der is not None:
            site = self._model.inverters.sites[event.der]
            self._resources.online[site] = event.kind == "reconnect"
        elif event.voltage_pu is not None:
            self._source_factor = self._circuit.set_source_voltage(event.voltage_pu)
        elif name := load_name(event):
            self._load_scales[self._model.network.loads.names.index(name)] = event.scale
        else:
            self._load_scales[:] = event.scale

    def _instant(self, factors: Floats, available_kw: Floats) -> Instant:
        if self._model.devices:
            self._follow_devices()  # an event may have moved a switch
        loads, resources = self._model.network.loads, self._resources
        scales = np.ones((2, len(loads.names)))
        scales[:, : factors.shape[-1]] = factors
        of_kw, of_kvar = scales[:, loads.owner]
        return Instant(
            self._model,
            lambda output: self._circuit.try_out(factors, *output.reshape(2, -1)),
            of_kw * loads.nominal_kva.real + 1j * of_kvar * loads.nominal_kva.imag,
            self._source_factor,
            available_kw,
            resources.charge,
            resources.online,
            None if resources.last is None else resources.last.ravel(),
        )

    def _follow_devices(self) -> None:
        moved = self._model.at(self._circuit.switchgear.positions())
        if moved is not self._model:
            self._moves += np.abs(moved.positions - self._model.positions)
            self._adopt(moved)

    def _adopt(self, model: Model) -> None:
        self._model, network = model, model.network
        self._flows = Flows(network)
        self._admittance = Rows.of(network.admittance)

    def _totals(self, V: Complexes, der_kva: complex, loading: float) -> Floats:
        """The power balance, with loads at what they really drew."""
        norton = self._source_factor * self._model.network.source_current
        source = self._flows.source_kva(V, self._source_factor)
        load = np.vdot(norton - self._admittance @ V, V) + der_kva
        loss = source + der_kva - load
        return np.array([source.real, source.imag, load.real, load.imag, loss.real, loading])
