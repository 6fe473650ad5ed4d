"""Power flow and its sensitivities, all from one sparse factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridloop.arrays import Complexes, Floats
from gridloop.errors import PowerFlowDiverged
from gridloop.network.grid import Network, Pair
from gridloop.network.kernels import Factors, sweep

_MAX_SWEEPS = 200
_SENSITIVITY_SWEEPS = 3


class PowerFlow:
    """Solves V = Y⁻¹ (I_source − Aᵀ conj(s / A V)) for constant-power branches.

    s is the kVA that each branch draws, so generation is negative.
    """

    def __init__(self, network: Network, pairs: Sequence[Pair]) -> None:
        self.network = network
        self._A = network.incidence(pairs)
        self._At = sparse.csr_array(self._A.T)
        self._ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self._lu = Factors.of(network.admittance)
        self._flat = self._lu.flat()

    def solve(self, s: Complexes, start: Complexes, tolerance_pu: float = 1e-5) -> Complexes:
        """Node voltages. Sweeps end when one moves no branch's voltage by `tolerance_pu`."""
        source = self.network.source_current
        V, settled = sweep(self._flat, self._ends, source, s, start, tolerance_pu, _MAX_SWEEPS)
        if not settled:
            raise PowerFlowDiverged("the network model has no solution for these powers")
        return V

    def response(self, V: Complexes, s: Complexes, ds: Complexes) -> Complexes:
        """dV (nodes, k) for each column of power changes ds (branches, k), about (V, s)."""
        across = (self._A @ V)[:, None]
        direct = ds / across
        slope = s[:, None] / across**2
        dV: Complexes = -self._lu.solve(self._At @ np.conj(direct))
        for _ in range(_SENSITIVITY_SWEEPS - 1):
            dV = -self._lu.solve(self._At @ np.conj(direct - slope * (self._A @ dV)))
        return dV

    def gradient(self, V: Complexes, s: Complexes, c: Complexes) -> Complexes:
        """g (branches, k) with d Re(cᵀ V) = Re(gᵀ ds), for each column of c (nodes, k).

        The adjoint of `response`: it costs one solve for each reading, not for each load.
        """
        across = (self._A @ V)[:, None]
        slope = s[:, None] / across**2
        transposed = self._lu.transposed()
        w: Complexes = -np.conj(self._A @ transposed.solve(c))
        for _ in range(_SENSITIVITY_SWEEPS - 1):
            w = -np.conj(self._A @ transposed.solve(c - self._At @ (slope * w)))
        g: Complexes = w / across
        return g

    def magnitude_response(self, V: Complexes, dV: Complexes) -> Floats:
        """How the judged voltages (rows) move with each column of dV."""
        turn = np.exp(-1j * np.angle(self.network.judged @ V))
        return np.ascontiguousarray((turn[:, None] * (self.network.judged @ dV)).real)
