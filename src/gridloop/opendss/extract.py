"""Turns a solved OpenDSS circuit into a Network."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridloop.arrays import Bools, Complexes, Ints
from gridloop.errors import InputError
from gridloop.network.grid import GROUND, Element, Loads, Network, Pair

_PASSIVE = ("Vsource", "Line", "Transformer", "AutoTrans", "Capacitor", "Reactor")
_DELTA = 1


def extract_network(dss: Any) -> Network:
    names = [name.lower() for name in dss.YNodeOrder()]
    base_kv = {bus.Name.lower(): bus.kVBase for bus in dss.Bus}
    base_v = np.array([1e3 * base_kv[name.partition(".")[0]] for name in names])
    if not base_v.all():
        raise InputError(
            f'bus "{names[base_v.argmin()]}" has no voltage base; end the model with '
            '"Set VoltageBases=[...]" and "CalcVoltageBases"'
        )
    volts = dss.YNodeVarray()

    elements: dict[str, Element] = {}
    joined: list[Pair] = []
    source_a = np.zeros(len(names) + 1, dtype=complex)
    for kind in _PASSIVE:
        for item in _enabled(getattr(dss, kind)):
            element = elements[f"{kind}.{item.Name}".lower()] = _element(item)
            joined += _conducting_paths(kind, item, element)
            if kind == "Vsource":
                nodes = element.nodes.ravel()
                norton = element.admittance_s @ np.append(volts, 0)[nodes] - item.Currents()
                np.add.at(source_a, nodes, norton)
    return Network(
        node_names=names,
        base_v=base_v,
        grounded=_reaches_ground(len(names), joined),
        base_case_pu=volts / base_v,
        elements=elements,
        source_current=source_a[:-1] * base_v / 1e3,
        loads=_loads(dss, volts),
    )


def load_branches(load: Any, volts: Complexes) -> tuple[list[Pair], Complexes]:
    """A load's branches, and the kVA that each really draws. `volts` ends with ground's 0."""
    nodes, phases = _nodes(load).ravel(), load.NumPhases()
    amps = load.Currents()
    if load.Conn != _DELTA:
        plus, minus, through = nodes[:phases], nodes[[phases] * phases], amps[:phases]
    elif phases < 3:
        plus, minus, through = nodes[:phases], nodes[1 : phases + 1], np.cumsum(amps)[:phases]
    else:
        # A current that circulates in a delta cannot be seen from outside. Take the one that
        # shares the power most evenly.
        plus, minus, through = nodes[:phases], np.roll(nodes[:phases], -1), np.cumsum(amps)
        across = volts[plus] - volts[minus]
        uneven = across * np.conj(through)
        uneven -= uneven.mean()
        through = through - np.conj(np.vdot(across, uneven) / (np.vdot(across, across) + 1e-30))
    kva = (volts[plus] - volts[minus]) * np.conj(through) / 1e3
    return list(zip(plus.tolist(), minus.tolist(), strict=True)), kva


def _enabled(collection: Any) -> Iterator[Any]:
    return (item for item in collection if item.Enabled)


def _nodes(item: Any) -> Ints:
    nodes: Ints = item.NodeRef().reshape(item.NumTerminals(), -1) - 1
    return nodes


def _element(item: Any) -> Element:
    nodes = _nodes(item)
    return Element(nodes, np.reshape(item.YPrim(), (nodes.size, nodes.size), order="F"))


def _loads(dss: Any, volts: Complexes) -> Loads:
    with_ground = np.append(volts, 0)
    loads = list(_enabled(dss.Load))
    branches = [load_branches(load, with_ground) for load in loads]
    return Loads(
        names=[load.Name.lower() for load in loads],
        pairs=[pair for pairs, _ in branches for pair in pairs],
        owner=np.repeat(np.arange(len(loads)), np.array([len(p) for p, _ in branches], int)),
        nominal_kva=np.concatenate([np.empty(0, complex), *(kva for _, kva in branches)]),
    )


def _conducting_paths(kind: str, item: Any, element: Element) -> list[Pair]:
    """Pairs of nodes that the element joins by metal. Capacitance to ground is no reference."""
    nodes = element.nodes
    if kind in ("Transformer", "AutoTrans"):
        paths: list[Pair] = []
        for winding, connection in zip(nodes.tolist(), item.Conns, strict=True):
            used = winding[:3] if connection == _DELTA else winding
            paths += [(used[0], other) for other in used[1:]]
        return paths
    if len(nodes) < 2 or (kind == "Capacitor" and (nodes[1] == GROUND).all()):
        return []
    closed = np.diagonal(element.admittance_s, nodes.shape[1]) != 0
    return list(zip(nodes[0, closed].tolist(), nodes[1, closed].tolist(), strict=True))


def _reaches_ground(size: int, joined: list[Pair]) -> Bools:
    ends = np.array(joined).T % (size + 1)
    graph = sparse.coo_array((np.ones(len(joined)), tuple(ends)), (size + 1, size + 1))
    _, island = connected_components(graph, directed=False)
    grounded: Bools = island[:-1] == island[-1]
    return grounded
