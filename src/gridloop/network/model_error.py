"""A network as its operator wrongly believes it to be."""

import math
from dataclasses import replace

import numpy as np

from gridloop.network.grid import Element
from gridloop.scenario.settings import Scenario
from gridloop.streams import stream


def as_believed(name: str, element: Element, scenario: Scenario) -> Element:
    """A line with its series impedance in error. Its capacitance, and other elements, are right."""
    error = scenario.model_error
    if not name.startswith("line.") or not (error.impedance_bias or error.impedance_sigma):
        return element
    spread = math.sqrt(math.log(1 + error.impedance_sigma**2))
    draw = stream(scenario.seed, f"model_error.{name}").standard_normal()
    factor = (1 + error.impedance_bias) * math.exp(spread * draw - spread**2 / 2)
    width = element.nodes.shape[1]
    series = -element.admittance_s[:width, width:]
    change = np.kron([[1, -1], [-1, 1]], series) * (1 / factor - 1)
    return replace(element, admittance_s=element.admittance_s + change)
