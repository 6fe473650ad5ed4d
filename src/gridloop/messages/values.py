"""Values that federates publish each step. Each field is one HELICS vector."""

from typing import NamedTuple

import numpy as np

from gridloop.arrays import Floats

_NONE = np.empty(0)


class Estimate(NamedTuple):
    """The estimator's view: voltages by judged node, powers by inverter."""

    voltage_pu: Floats
    voltage_std_pu: Floats
    der_kw: Floats
    der_kvar: Floats
    der_available_kw: Floats
    positions: Floats = _NONE  # of taps, capacitors and switches, as last reported


class SetPoints(NamedTuple):
    """The controller's orders, by inverter. Positive is into the feeder."""

    cap_kw: Floats
    kvar: Floats
