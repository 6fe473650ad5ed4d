"""Tells phases from neutrals and dead nodes, and where voltage to ground means anything."""

from collections.abc import Mapping

import numpy as np

from gridloop.arrays import Bools, Complexes
from gridloop.network.topology import GROUND, Element, conductors, islands, supplied

_LOWEST_PHASE_PU = 0.4


def node_roles(
    names: list[str],
    V: Complexes,
    elements: Mapping[str, Element],
    source_current: Complexes,
    earthed: Bools,
) -> tuple[Bools, Bools, Bools]:
    """`Network`'s `neutral`, `live` and `grounded`. `earthed` nodes reach ground by metal.

    A wire is a neutral if it is tied to ground, or is nowhere numbered 1 to 3 though its buses
    use those numbers, or is supplied and yet stays near ground. So a neutral that has risen is
    still a neutral.
    """
    buses, numbers = zip(*(name.split(".") for name in names), strict=True)
    bus, number = np.unique(buses, return_inverse=True)[1], np.array(numbers, dtype=int)
    ends = conductors(e for name, e in elements.items() if name.startswith("line."))
    to_ground = (ends == GROUND).any(axis=1)
    wire = islands(len(names), ends[~to_ground])

    def along(nodes: Bools) -> Bools:
        return np.isin(wire[:-1], wire[:-1][nodes])

    low = np.abs(V) < _LOWEST_PHASE_PU
    as_phase = (number <= 3) | (~np.isin(bus, bus[number <= 3]) & ~low)
    neutral = ~along(as_phase) | (np.isin(wire[:-1], wire[ends[to_ground]]) & low)
    neutral |= supplied(elements, source_current, neutral) & earthed & low
    live = supplied(elements, source_current, neutral)

    # A delta grounded at a corner or a centre tap: a regular triangle, but not around ground.
    corners = np.zeros((bus.max() + 1, 3), dtype=complex)
    phases = live & (number <= 3)
    corners[bus[phases], number[phases] - 1] = V[phases]
    sides = np.abs(corners - np.roll(corners, 1, axis=1))
    shortest = sides.min(axis=1)
    lopsided = (shortest > 0.85 * sides.max(axis=1)) & (np.abs(corners.mean(axis=1)) > shortest / 4)
    return neutral, live, earthed & ~along(phases & lopsided[bus])
