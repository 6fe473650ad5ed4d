"""Where a feeder's head and far ends are, by electrical distance."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridloop.errors import InputError
from gridloop.network.grid import GROUND, Network

_WHOLE_SUPPLY = 0.98  # of the largest flow
_SAME_PLACE = 0.02  # of the distance to the farthest bus


class Head(NamedTuple):
    element: str
    terminal: int
    bus: str


def backbone(network: Network) -> list[str]:
    """The buses with the most phases, at the voltage level that has most of them."""
    phases = max(map(len, network.buses.values()))
    level = {
        bus: round(network.base_v[nodes[0]])
        for bus, nodes in network.buses.items()
        if len(nodes) == phases and network.pairs_across(nodes)
    }
    counts = Counter(level.values())
    main = max(counts, key=lambda volts: (counts[volts], -volts))
    return [bus for bus, volts in level.items() if volts == main]


def find_head(network: Network) -> Head:
    """A branch that carries the whole supply, at the backbone's voltage.

    Of several, the one with most impedance: a switch's current is a tiny difference of voltages.
    """
    buses = set(backbone(network))
    volts = np.append(network.base_case_pu * network.base_v, 0)
    inflow_w: dict[Head, float] = {}
    for name in network.branch_names:
        element = network.elements[name]
        at = volts[element.nodes.ravel()]
        watts = (at * np.conj(element.admittance_s @ at)).real.reshape(element.nodes.shape)
        for terminal, nodes in enumerate(element.nodes):
            bus = network.node_names[nodes.max()].partition(".")[0]
            if nodes.max() != GROUND and bus in buses:
                inflow_w[Head(name, terminal + 1, bus)] = watts[terminal].sum()
    if not inflow_w:
        raise InputError("the model has no line or transformer; give the feeder's master file")

    def preference(head: Head) -> tuple[bool, float]:
        element = network.elements[head.element]
        siemens = np.abs(np.diagonal(element.admittance_s)).reshape(element.nodes.shape)
        return inflow_w[head] < 0, siemens[head.terminal - 1].max()

    enough_w = _WHOLE_SUPPLY * max(map(abs, inflow_w.values()))
    return min((head for head, w in inflow_w.items() if abs(w) >= enough_w), key=preference)


def far_ends(network: Network, head: Head, count: int) -> list[str]:
    """Up to `count` backbone buses, each the farthest from the supply and from those before it."""
    names = list(network.buses)
    number = {bus: k for k, bus in enumerate(names)}
    bus_of = np.array([number[name.partition(".")[0]] for name in network.node_names])
    graph = _impedances(network, bus_of)
    candidates = np.array([number[bus] for bus in backbone(network)])
    supply = [number[head.bus], *np.unique(bus_of[network.source_current != 0])]
    chosen: list[int] = []
    near = -1.0
    while len(chosen) < count:
        distance = dijkstra(graph, directed=False, indices=supply + chosen, min_only=True)
        distance = np.nan_to_num(distance[candidates], posinf=0.0)
        if distance.max() <= near:
            break
        near = max(near, _SAME_PLACE * distance.max())
        chosen.append(candidates[distance.argmax()])
    return [names[k] for k in chosen]


def _impedances(network: Network, bus_of: np.ndarray) -> sparse.csr_array:
    """Between neighbouring buses: the per-unit impedance of one phase, roughly."""
    Y = sparse.coo_array(network.admittance)
    between = (bus_of[Y.row] != bus_of[Y.col]) & (Y.data != 0)
    strongest: dict[tuple[int, int], float] = {}
    for a, b, y in zip(*(x[between] for x in (bus_of[Y.row], bus_of[Y.col], Y.data)), strict=True):
        strongest[a, b] = max(strongest.get((a, b), 0.0), abs(y))
    ends = np.array(list(strongest), dtype=np.int32).reshape(-1, 2).T
    size = len(network.buses)
    return sparse.csr_array((1 / np.array(list(strongest.values())), tuple(ends)), (size, size))
