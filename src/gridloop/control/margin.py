"""How far inside its limits the controller aims."""

import numpy as np
from scipy.special import ndtri

from gridloop.arrays import Floats
from gridloop.compiled import compiled
from gridloop.messages import Estimate
from gridloop.scenario.settings.controller import ControllerSettings

_MEMORY_STEPS = 100
_PHASES = 3


class Margin:
    """Covers the estimate's error, and what changes between an order and its effect.

    The second is learnt, for each node and each direction, from how far the estimate lands beyond
    where the last order was meant to put it.
    """

    def __init__(self, settings: ControllerSettings, nodes: int) -> None:
        self._limits = settings.v_min_pu, settings.v_max_pu
        # A feeder's phases err almost independently, so they share the risk.
        self._sigmas = -float(ndtri(settings.risk / _PHASES))
        self._miss_variance = np.zeros((2, nodes))
        self._planned = np.array([np.full(nodes, -np.inf), np.full(nodes, np.inf)])

    def tightened(self, estimate: Estimate) -> Floats:
        """The lowest and the highest voltage to aim for, (2, nodes)."""
        return _tighten(
            estimate.voltage_pu,
            estimate.voltage_std_pu,
            self._planned,
            self._miss_variance,
            self._limits,
            self._sigmas,
        )

    def expect(self, lowest_pu: Floats, highest_pu: Floats) -> None:
        """Note the range in which the order just made should leave the voltages."""
        self._planned[0], self._planned[1] = lowest_pu, highest_pu


@compiled
def _tighten(
    voltage: Floats,
    std: Floats,
    planned: Floats,
    miss_variance: Floats,
    limits: tuple[float, float],
    sigmas: float,
) -> Floats:
    aims = np.empty_like(planned)
    for side in range(2):
        outward = 2 * side - 1
        for i in range(len(voltage)):
            # One wild step, such as the first, must not widen the margin for long.
            spread = np.sqrt(std[i] ** 2 + miss_variance[side, i])
            miss = min(max(outward * (voltage[i] - planned[side, i]), 0.0), 5 * spread + 1e-4)
            miss_variance[side, i] += (2 * miss**2 - miss_variance[side, i]) / _MEMORY_STEPS
            margin = min(sigmas * spread, (limits[1] - limits[0]) / 2)
            aims[side, i] = limits[side] - outward * margin
    return aims
