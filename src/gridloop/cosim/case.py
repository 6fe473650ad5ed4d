"""A scenario with its model loaded and its files read: everything checked, nothing run."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.arrays import Floats
from gridloop.cosim.boundary import Boundary
from gridloop.cosim.coupling_checks import check_coupling
from gridloop.cosim.plug_ins import check_plug_ins
from gridloop.errors import InputError, Problems
from gridloop.estimation.published.voltage_kalman import check_size
from gridloop.estimation.wls.observability import check_observable
from gridloop.inputs import file_digests, noting
from gridloop.network.forecast import LoadForecast
from gridloop.network.model import Model
from gridloop.opendss.circuit import Circuit
from gridloop.opendss.shapes import FLAT, ShapeUse
from gridloop.plant.events import check_events, switched_elements
from gridloop.plant.feeder import Feeder
from gridloop.plant.loads import load_factors
from gridloop.plant.shapes import Shapes
from gridloop.plant.weather import available_shares
from gridloop.results.outline import outline
from gridloop.results.selection import check_record
from gridloop.scenario.reading import read_scenario
from gridloop.scenario.settings import Scenario
from gridloop.telemetry.graph import check_graph
from gridloop.telemetry.routes import check_links

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Case:
    """Good for one run. Only `model` may be shown to the control room."""

    scenario: Scenario
    model: Model
    true_model: Model
    circuit: Circuit
    load_factors: Iterator[Floats]
    available_shares: Iterator[Floats]
    inputs: Mapping[str, str] = field(default_factory=dict)  # each file's digest, by path
    boundary: Boundary | None = None  # if the whole loop is one federate

    def feeder(self) -> Feeder:
        return Feeder(
            self.scenario, self.circuit, self.load_factors, self.available_shares, self.true_model
        )

    def outline(self) -> dict[str, Any]:
        drawn = outline(self.true_model, self.scenario, self.circuit.coordinates())
        return drawn | {"inputs": self.inputs}


def open_case(path: Path, overrides: Mapping[str, Any]) -> Case:
    """Raises one InputError that lists every problem."""
    problems = Problems()
    scenario = read_scenario(path, overrides, problems)
    return build_case(scenario, problems, str(path))


def build_case(scenario: Scenario, problems: Problems, source: str = "") -> Case:
    with noting() as read:
        case = _build_case(scenario, problems, source)
    return replace(case, inputs=file_digests(read))


def _build_case(scenario: Scenario, problems: Problems, source: str) -> Case:
    circuit, shapes = None, None
    with problems.at("feeder.model"):
        circuit, model = _open_feeder(scenario, problems)
    if circuit and scenario.estimator.kind == "voltage_kalman":
        with problems.at("estimator.kind"):
            check_size(model)
    if circuit and scenario.estimator.kind == "wls" and not scenario.estimator.forecasts:
        with problems.at("estimator.forecasts"):
            check_observable(model)
    unsteered_gap = scenario.controller.record_gap and scenario.controller.kind == "none"
    if circuit and unsteered_gap and circuit.locally_steered():
        problems.add(
            "controller.record_gap: the model's own inverter controls would not obey the oracle; "
            'compare with a separate run of controller.kind = "oracle"'
        )
    shares = available_shares(scenario, problems)
    if scenario.loads.source != "model":
        names = circuit.network.loads.names if circuit else []
        loads = load_factors(scenario, names, problems, circuit.load_kw if circuit else ())
    elif circuit:
        with problems.at("loads.source"):
            shapes = _load_shapes(scenario, circuit)
            loads, shares = shapes.factors(), _with_site_shapes(shares, scenario, circuit)
    if circuit:
        check_record(scenario.record, circuit.network.judged_names, problems)
    check_links(scenario, problems)
    check_graph(scenario, problems)
    check_coupling(scenario, problems)
    problems.raise_if_any(source)
    assert circuit is not None
    believed = model.as_believed(_forecast(shapes, circuit))
    check_plug_ins(believed, scenario, problems)
    problems.raise_if_any(source)
    return Case(scenario, believed, model, circuit, loads, shares)


def build_model(scenario: Scenario) -> Model:
    """The control room's model alone, from a scenario that has been checked."""
    circuit, model = _open_feeder(scenario, Problems())
    shapes = _load_shapes(scenario, circuit) if scenario.loads.source == "model" else None
    return model.as_believed(_forecast(shapes, circuit))


def _open_feeder(scenario: Scenario, problems: Problems) -> tuple[Circuit, Model]:
    circuit = Circuit(scenario.feeder, scenario.der, switched_elements(scenario))
    circuit.check_claims(problems)
    check_events(scenario, circuit.network, problems)
    return circuit, Model(circuit.network, circuit.devices, scenario, problems)


def _load_shapes(scenario: Scenario, circuit: Circuit) -> Shapes:
    uses, count = circuit.load_shapes(), len(circuit.network.loads.names)
    flat = sum(use.shape is FLAT for use in uses)
    if flat == len(uses):
        raise InputError('no load in the model has a daily or yearly shape; use "synthetic"')
    if flat:
        log.warning("%d of %d loads have no shape, and stay at nominal power.", flat, len(uses))
    return Shapes(uses + [ShapeUse(FLAT)] * (count - len(uses)), scenario.time)


def _forecast(shapes: Shapes | None, circuit: Circuit) -> LoadForecast | None:
    loads = circuit.network.loads
    nominal_kw = np.bincount(loads.owner, loads.nominal_kva.real).astype(float)
    return shapes.forecast(nominal_kw) if shapes else None


def _with_site_shapes(
    shares: Iterator[Floats], scenario: Scenario, circuit: Circuit
) -> Iterator[Floats]:
    """Sites that took over an element with a shape, and have no profile, follow that shape."""
    uses = {
        number: use
        for number, (site, der) in enumerate(scenario.der.items())
        if not der.profile and (use := circuit.site_shape(site)).shape is not FLAT
    }
    sites, factors = list(uses), Shapes(list(uses.values()), scenario.time).factors()

    def merged() -> Iterator[Floats]:
        for share, factor in zip(shares, factors, strict=False):
            share[sites] = np.clip(factor[0], 0, 1)
            yield share

    return merged()
