"""What every estimation method is given, and gives back."""

from typing import NamedTuple, Protocol

from gridloop.arrays import Bools, Floats
from gridloop.network.model import Model


class Readings(NamedTuple):
    """The sensors' channels. Only those marked `fresh` arrived in this step."""

    values: Floats
    fresh: Bools


class InverterBelief(NamedTuple):
    """The inverters' output going by their own reports: each array is all kW, then all kvar.

    Since the last step its error has become `kept` times the old one, plus independent noise.
    """

    output: Floats
    variance: Floats
    kept: Floats
    new_variance: Floats


class State(NamedTuple):
    voltage_pu: Floats
    voltage_std_pu: Floats
    der_output: Floats  # all kW, then all kvar


class Method(Protocol):
    def step(self, time_s: float, readings: Readings, inverters: InverterBelief) -> State: ...

    def follow(self, model: Model) -> None:
        """A tap, a capacitor or a switch has moved."""
