"""The four federates. Each wires one plain object to its ports and records what it did."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from gridloop.control.oracle import GAP, Oracle
from gridloop.control.qp import FeedbackQp
from gridloop.cosim import boundary
from gridloop.cosim.case import Case
from gridloop.cosim.plug_ins import any_controller, any_estimator
from gridloop.cosim.ports import NAMES, Hop, Ports
from gridloop.dynamics.model import DynamicModel
from gridloop.errors import RunFailed
from gridloop.messages import Estimate, Inbox, SetPoints, StateEstimate
from gridloop.network.model import Model
from gridloop.plant.readout import TOTALS
from gridloop.results.folder import RunFolder
from gridloop.results.ledger import Ledger
from gridloop.results.metrics import warm_up_steps
from gridloop.results.selection import Writer, writer
from gridloop.scenario.settings import Scenario
from gridloop.scenario.settings.plants import AnyScenario
from gridloop.scenario.settings.record import RecordSettings
from gridloop.telemetry.comms import Comms
from gridloop.telemetry.tally import COLUMNS

if TYPE_CHECKING:
    from gridloop.cosim.gate import Gate

log = logging.getLogger(__name__)
Values = TypeVar("Values", Estimate, SetPoints)
ESTIMATE_PORTS = {
    "estimate_pu": "estimator/voltage_pu",
    "estimate_std_pu": "estimator/voltage_std_pu",
}


class Federate:
    name: ClassVar[str]
    hops: dict[Hop, Callable[[float, Ports], None]]
    gate: "Gate | None" = None  # stands in for the ports when there are outsiders

    def __init__(self, scenario: AnyScenario, folder: RunFolder) -> None:
        self._step_s, self._last_round = scenario.time.step_s, scenario.rounds - 1
        self._round, self._settled = 0, True
        self._folder = folder
        self._tables: list[Writer] = []
        self._record = scenario.record if isinstance(scenario, Scenario) else RecordSettings()

    def act(self, step: int, hop: Hop, ports: Ports, round_: int = 0) -> None:
        if self._last_round:
            self._round, self._settled = round_, round_ == self._last_round
            for table in self._tables:
                table.paused = not self._settled
        time_s = round(step * self._step_s, 9)
        try:
            if self.gate:
                self.gate.open_at(time_s)
            self.hops[hop](time_s, self.gate or ports)
        except RunFailed as error:
            raise type(error)(f"{self.name}, step {step} ({time_s:g} s): {error}") from None

    def flush(self) -> None:
        for table in self._tables:
            table.flush()

    def finish(self) -> None:
        self.flush()
        heard = self.gate.figures() if self.gate else {}
        self._folder.sign_off(self.name, self._figures() | heard)
        log.info("%s finished", self.name)

    def _figures(self) -> dict[str, Any]:
        """What this federate adds to the summary."""
        return {}

    def _table(self, name: str, columns: Sequence[str]) -> Writer:
        self._tables.append(writer(self._folder.tables / name, columns, self._record))
        return self._tables[-1]


class FeederFederate(Federate):
    name = "feeder"

    def __init__(self, case: Case, folder: RunFolder) -> None:
        super().__init__(case.scenario, folder)
        folder.keep_outline(case.outline())
        self._feeder = case.feeder()
        inverters = case.model.inverters.names
        self._records = {
            "voltage_pu": self._table("voltage_pu", case.model.network.judged_names),
            "der_kw": self._table("der_kw", inverters),
            "der_kvar": self._table("der_kvar", inverters),
            "der_available_kw": self._table("der_available_kw", inverters),
            "totals": self._table("totals", TOTALS),
        }
        if stores := list(compress(inverters, case.model.inverters.is_storage)):
            self._records["der_charge"] = self._table("der_charge", stores)
        if devices := [device.element for device in case.model.devices]:
            self._records["positions"] = self._table("positions", devices)
        self._inbox = Inbox()
        self._has_meters = bool(case.model.meters.devices)
        settings, self._oracle = case.scenario.controller, None
        self._steered_by_oracle = settings.kind == "oracle"
        if inverters and (self._steered_by_oracle or settings.record_gap):
            self._oracle = Oracle(case.true_model, case.scenario)
            self._feeder.oracle = self._oracle.optimum
        self._gap = self._table("gap", GAP) if self._oracle and settings.record_gap else None
        self._judged_from_s = (warm_up_steps(case.scenario.time.steps) - 0.5) * self._step_s
        self._most_loaded = (0.0, "")
        self._began: float | None = None
        self._boundary: boundary.Boundary | None = None
        self.hops = {Hop.FEEDER: self._step}
        self._estimates: dict[str, Writer] = {}
        self._ledger: Ledger | None = None
        if not case.scenario.record.keeps_all:
            nodes = case.model.network.judged_names
            self._ledger = Ledger(case.scenario, nodes, inverters, self._table)
            self.hops[Hop.CONTROLLER] = self._hear_estimate
        if case.boundary:
            self.hang_from(case.boundary)

    def hang_from(self, supply: boundary.Boundary) -> None:
        """Take the source's voltage from another federate."""
        self._boundary, self._feeder.settle = supply, supply.settle
        self._exchanged = self._table("boundary", boundary.COLUMNS)

    def record_estimate(self, nodes: Sequence[str]) -> None:
        """Write the tables that an estimator of ours would have written."""
        self._estimates = {name: self._table(name, nodes) for name in ESTIMATE_PORTS}
        self.hops[Hop.CONTROLLER] = self._hear_estimate

    def _hear_estimate(self, time_s: float, ports: Ports) -> None:
        rows = {}
        for name, key in ESTIMATE_PORTS.items():
            values = ports.read(key)
            assert values is not None  # ours always speaks; the gate holds an outsider's last
            rows[name] = values
        for name, table in self._estimates.items():
            table.append(time_s, rows[name])
        if self._ledger and self._settled:
            self._ledger.add(time_s, self._truth._asdict() | rows)

    def _step(self, time_s: float, ports: Ports) -> None:
        self._began = self._began or time.perf_counter()
        newest, _ = self._inbox.sort(ports.receive("feeder/set_points"))
        if self._boundary:
            self._feeder.set_source_voltage(self._boundary.begin(time_s, self._round))
        truth = self._truth = self._feeder.step(newest, self._round, self._settled)
        if self._boundary:
            self._exchanged.append(time_s, self._boundary.end(self._feeder.drawn_kva()))
        ports.publish("feeder/readings", truth.readings)
        if self._has_meters and self._settled:
            ports.publish("feeder/meters", self._feeder.metered(truth).ravel())
        for field, table in self._records.items():
            table.append(time_s, getattr(truth, field))
        if self._settled and time_s > self._judged_from_s:
            self._most_loaded = max(self._most_loaded, (truth.totals[-1], truth.most_loaded))
        if self._oracle and self._gap:
            self._gap.append(time_s, self._oracle.gap(truth.der_kw, truth.der_kvar))

    def _figures(self) -> dict[str, Any]:
        wall_s = time.perf_counter() - (self._began or 0.0)
        unmet = self._oracle.figures() if self._oracle and self._steered_by_oracle else {}
        figures = {"loop_wall_s": wall_s, "loading_max_element": self._most_loaded[1]}
        if self._ledger:
            figures |= self._ledger.figures()
        if self._boundary:
            figures |= self._boundary.figures()
        return figures | unmet | self._feeder.figures()


class CommsFederate(Federate):
    name = "comms"

    def __init__(
        self, model: Model | DynamicModel, scenario: AnyScenario, folder: RunFolder
    ) -> None:
        super().__init__(scenario, folder)
        self._comms = Comms(model, scenario)
        links = self._comms.up.links | self._comms.down.links
        self._tallies = {name: link.tally for name, link in links.items()}
        self._traffic = self._table("links", [f"{name}.{c}" for name in links for c in COLUMNS])
        self.hops = {Hop.UPLINK: self._uplink, Hop.DOWNLINK: self._downlink}

    def _uplink(self, time_s: float, ports: Ports) -> None:
        if (readings := ports.read("feeder/readings")) is not None:
            metered = ports.read("feeder/meters") if self._settled else None
            packets = self._comms.report(time_s, readings, metered)
            ports.send("comms/uplink", "estimator/reports", packets)

    def _downlink(self, time_s: float, ports: Ports) -> None:
        packets = self._comms.order(time_s, _read(ports, "controller", SetPoints))
        ports.send("comms/downlink", "feeder/set_points", packets)
        self._traffic.append(time_s, [x for tally in self._tallies.values() for x in tally.row])

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for what, routes in {"packets": self._comms.up, "set_points": self._comms.down}.items():
            tallies = [link.tally for link in routes.links.values()]
            figures[f"{what}_sent"] = sum(tally.sent for tally in tallies)
            figures[f"{what}_delivered"] = sum(tally.delivered for tally in tallies)
        if self._comms.droop:
            figures |= self._comms.droop.figures()
        return figures | {"links": {name: tally.figures() for name, tally in self._tallies.items()}}


class EstimatorFederate(Federate):
    name = "estimator"

    def __init__(self, model: Model, scenario: Scenario, folder: RunFolder) -> None:
        super().__init__(scenario, folder)
        self._estimator = any_estimator(model, scenario)
        self._voltage = self._table("estimate_pu", model.network.judged_names)
        self._std = self._table("estimate_std_pu", model.network.judged_names)
        self.hops = {Hop.ESTIMATOR: self._step}

    def _step(self, time_s: float, ports: Ports) -> None:
        packets, sent = ports.receive("estimator/reports"), _read(ports, "controller", SetPoints)
        estimate = self._estimator.step(time_s, packets, sent)
        publish(ports, self.name, estimate)
        self._voltage.append(time_s, estimate.voltage_pu)
        self._std.append(time_s, estimate.voltage_std_pu)

    def _figures(self) -> dict[str, Any]:
        return self._estimator.figures()


class ControllerFederate(Federate):
    name = "controller"

    def __init__(self, model: Model, scenario: Scenario, folder: RunFolder) -> None:
        super().__init__(scenario, folder)
        self._controller = any_controller(model, scenario)
        self.hops = {Hop.CONTROLLER: self._step}

    def _step(self, time_s: float, ports: Ports) -> None:
        estimate = _read(ports, "estimator", Estimate)
        if estimate and (set_points := self._controller.step(time_s, estimate)):
            publish(ports, self.name, set_points)

    def _figures(self) -> dict[str, Any]:
        return self._controller.figures() if isinstance(self._controller, FeedbackQp) else {}


# The federates that are built from the model alone, and so cannot see the truth.
BLIND: dict[str, Callable[[Model, Scenario, RunFolder], Federate]] = {
    "comms": CommsFederate,
    "estimator": EstimatorFederate,
    "controller": ControllerFederate,
}


def external_names(scenario: AnyScenario) -> list[str]:
    return scenario.external if isinstance(scenario, Scenario) else []


def own_names(scenario: AnyScenario) -> list[str]:
    """The federates that no outsider replaces."""
    return [name for name in NAMES if name not in external_names(scenario)]


def publish(ports: Ports, federate: str, message: Estimate | SetPoints | StateEstimate) -> None:
    for key, values in zip(_keys(federate, message._fields), message, strict=True):
        if values.size:
            ports.publish(key, values)


def _read(ports: Ports, federate: str, kind: type[Values]) -> Values | None:
    parts = []
    for key, field in zip(_keys(federate, kind._fields), kind._fields, strict=True):
        part = ports.read(key)
        parts.append(kind._field_defaults.get(field) if part is None else part)
    return None if any(part is None for part in parts) else kind._make(parts)


@cache
def _keys(federate: str, fields: tuple[str, ...]) -> list[str]:
    return [f"{federate}/{field}" for field in fields]
