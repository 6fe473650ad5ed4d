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
        self._pointer, self._address = self._ffi.new("double**"), None
        self._base_v = network.base_v
        position = {name.lower(): node for node, name in enumerate(dss.YNodeOrder(), 1)}
        self.order = np.array([position[name] for name in network.node_names], dtype=np.uint32)
        self._bytes = 16 * (len(position) + 1)  # ground comes first

    def read(self) -> Complexes:
        return _read(self.volts(), self.order, self._base_v)

    def volts(self) -> Complexes:
        """OpenDSS's own array, from which it iterates. `order` has each node's place in it."""
        self._lib.YMatrix_getVpointer(self._pointer)
        if (address := self._pointer[0]) != self._address:  # it moves when the matrix is rebuilt
            self._address = address
            self._volts = np.frombuffer(self._ffi.buffer(address, self._bytes), dtype=complex)
        return self._volts

    def take_as_start(self) -> None:
        """Have OpenDSS judge its next iteration against the voltages as they now stand."""
        self._lib.YMatrix_CheckConvergence()


@compiled
def _read(volts: Complexes, order: Ints, base_v: Floats) -> Complexes:
    V = np.empty(len(order), dtype=np.complex128)
    for i, node in enumerate(order):
        V[i] = complex(volts[node].real / base_v[i], volts[node].imag / base_v[i])
    return V
