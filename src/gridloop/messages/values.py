"""Values that federates publish each step. Each field is one HELICS vector."""

from typing import NamedTuple

from gridloop.arrays import Floats


class Estimate(NamedTuple):
    """The estimator's view: voltages by judged node, the rest by inverter."""

    voltage_pu: Floats
    voltage_std_pu: Floats
    der_kw: Floats
    der_kvar: Floats
    der_available_kw: Floats


class SetPoints(NamedTuple):
    """The controller's orders, by inverter. Positive is into the feeder."""

    cap_kw: Floats
    kvar: Floats
