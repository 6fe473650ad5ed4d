"""Room above a plan for sun, wind and demand to grow into.

Without it a cap at the last report would curtail every rise of the sun by one step.
"""

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.compiled import compiled
from gridloop.control.choices import Reach
from gridloop.control.programme import Plan, Programme
from gridloop.network.inverters import Inverters


def with_headroom(
    programme: Programme, inverters: Inverters, plan: Plan, reach: Reach
) -> tuple[Floats, Floats]:
    """The orders, (2, inverters), and the range that they leave open, (2, quantities)."""
    wanted_kw = _wanted_kw(plan.output, reach.cheapest, inverters.free_kw, inverters.is_storage)
    swing = _swing(programme.A.T, wanted_kw, len(plan.quantities), inverters.has_loads)
    if len(plan.currents):
        D, now, more_kw = programme.D[:, : len(inverters)], plan.currents, np.maximum(wanted_kw, 0)
        ends = np.abs([now, now + D @ more_kw, now + D @ (wanted_kw - more_kw)])
        swing[1, -len(now) :] = ends.max(axis=0) - ends[0]
    return _share_out(plan.output, plan.quantities, plan.slack, wanted_kw, swing)


@compiled
def _wanted_kw(output: Floats, cheapest: Floats, free_kw: Floats, is_storage: Bools) -> Floats:
    """What would set free each inverter that the plan leaves alone."""
    wanted_kw = np.zeros(len(free_kw))
    for k in range(len(free_kw)):
        if abs(output[k] - cheapest[k]) < 1e-6 and not is_storage[k]:
            wanted_kw[k] = free_kw[k] - output[k]
    return wanted_kw


@compiled
def _swing(columns: Floats, wanted_kw: Floats, quantities: int, has_loads: bool) -> Floats:
    """How far each quantity could fall, and rise, if they took all of that. Currents stay at 0."""
    swing = np.zeros((2, quantities), dtype=np.float32)
    for k, kw in enumerate(wanted_kw):
        if kw > 0 or (kw < 0 and has_loads):
            side, size = swing[int(kw > 0)], np.float32(abs(kw))
            for i in range(columns.shape[1]):
                side[i] += max(columns[k, i], np.float32(0)) * size
    return swing


@compiled
def _share_out(
    output: Floats, quantities: Floats, slack: Floats, wanted_kw: Floats, swing: Floats
) -> tuple[Floats, Floats]:
    """All get the same share of what they want: the most that every slack allows."""
    needed = 1.0
    for side in range(2):
        for i in range(len(quantities)):
            needed = max(needed, swing[side, i] / max(slack[side, i], 1e-12))
    share, count = 1 / needed, len(wanted_kw)
    orders, expected = np.empty((2, count)), np.empty_like(slack)
    for k in range(count):
        orders[0, k], orders[1, k] = output[k] + share * wanted_kw[k], output[count + k]
    for i in range(len(quantities)):
        expected[0, i] = quantities[i] - share * swing[0, i]
        expected[1, i] = quantities[i] + share * swing[1, i]
    return orders, expected
