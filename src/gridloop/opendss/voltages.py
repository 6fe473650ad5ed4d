"""OpenDSS's node voltages, read and written where they lie."""

from typing import Any

import numpy as np

from gridloop.arrays import Complexes, Floats, Ints
from gridloop.compiled import compiled
from gridloop.network.grid import Network


class Voltages:
    """In per unit, in the network's order. OpenDSS renumbers nodes when elements are added."""

    def __init__(self, dss: Any, network: Network) -> None:
        self._dss, self._lib, self._ffi = dss, dss._lib, dss._api_util.ffi
        self._pointer = self._ffi.new("double**")
        self._base_v = network.base_v
        position = {name.lower(): node for node, name in enumerate(dss.YNodeOrder(), 1)}
        self._order = np.array([position[name] for name in network.node_names], dtype=np.uint32)
        self._bytes = 16 * (len(position) + 1)  # ground comes first

    def read(self) -> Complexes:
        return _read(self._volts(), self._order, self._base_v)

    def start_from(self, V: Complexes) -> None:
        """OpenDSS will iterate from V, and judge its first iteration against V."""
        _write(self._volts(), self._order, self._base_v, V)
        self._lib.YMatrix_CheckConvergence()

    def _volts(self) -> Complexes:
        self._lib.YMatrix_getVpointer(self._pointer)  # it moves when the matrix is rebuilt
        return np.frombuffer(self._ffi.buffer(self._pointer[0], self._bytes), dtype=complex)


@compiled
def _read(volts: Complexes, order: Ints, base_v: Floats) -> Complexes:
    V = np.empty(len(order), dtype=np.complex128)
    for i, node in enumerate(order):
        V[i] = complex(volts[node].real / base_v[i], volts[node].imag / base_v[i])
    return V


@compiled
def _write(volts: Complexes, order: Ints, base_v: Floats, V: Complexes) -> None:
    for i, node in enumerate(order):
        volts[node] = complex(V[i].real * base_v[i], V[i].imag * base_v[i])
