"""A scenario with its model loaded and its files read: everything checked, nothing run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridloop.arrays import Floats
from gridloop.errors import InputError, Problems
from gridloop.network.model import Model
from gridloop.opendss.circuit import Circuit
from gridloop.plant.loads import load_factors
from gridloop.plant.weather import available_shares
from gridloop.scenario.reading import read_scenario
from gridloop.scenario.settings import Scenario


@dataclass(frozen=True)
class Case:
    """Good for one run."""

    scenario: Scenario
    model: Model
    circuit: Circuit
    load_factors: Iterator[Floats]
    available_shares: Iterator[Floats]


def open_case(path: Path, overrides: Mapping[str, Any]) -> Case:
    """Raises one InputError that lists every problem."""
    problems = Problems()
    scenario = read_scenario(path, overrides, problems)
    if scenario is None:
        raise InputError(*problems.found, source=str(path))
    return build_case(scenario, problems, str(path))


def build_case(scenario: Scenario, problems: Problems, source: str = "") -> Case:
    names: list[str] = []
    with problems.at("feeder.model"):
        circuit = Circuit(scenario.feeder, scenario.der)
        model = Model(circuit.network, scenario, problems)
        names = circuit.network.loads.names
    loads = load_factors(scenario, names, problems)
    shares = available_shares(scenario, problems)
    problems.raise_if_any(source)
    return Case(scenario, model, circuit, loads, shares)


def build_model(scenario: Scenario) -> Model:
    """The model alone, for a federate that must not see the truth."""
    problems = Problems()
    model = Model(Circuit(scenario.feeder, scenario.der).network, scenario, problems)
    problems.raise_if_any()
    return model
