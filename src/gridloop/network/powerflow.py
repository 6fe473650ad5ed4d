"""Power flow and its sensitivities, all from one sparse factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop.arrays import Complexes, Floats
from gridloop.errors import PowerFlowDiverged
from gridloop.network.grid import Network, Pair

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
        self._lu = splu(
            network.admittance,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        self.no_load_pu: Complexes = self._lu.solve(network.source_current)

    def solve(self, s: Complexes, start: Complexes, tolerance_pu: float = 1e-4) -> Complexes:
        """Node voltages. Sweeps end when one moves no branch's voltage by `tolerance_pu`."""
        across = self._A @ start
        for _ in range(_MAX_SWEEPS):
            V: Complexes = self.no_load_pu - self._lu.solve(self._At @ np.conj(s / across))
            before, across = across, self._A @ V
            if np.abs(across - before).max(initial=0.0) < tolerance_pu:
                return V
        raise PowerFlowDiverged("the network model has no solution for these powers")

    def response(
        self, V: Complexes, s: Complexes, ds: Complexes, sweeps: int = _SENSITIVITY_SWEEPS
    ) -> Complexes:
        """dV (nodes, k) for each column of power changes ds (branches, k), about (V, s)."""
        across = (self._A @ V)[:, None]
        direct = ds / across
        slope = s[:, None] / across**2
        dV: Complexes = -self._lu.solve(self._At @ np.conj(direct))
        for _ in range(sweeps - 1):
            dV = -self._lu.solve(self._At @ np.conj(direct - slope * (self._A @ dV)))
        return dV

    def gradient(self, V: Complexes, s: Complexes, c: Complexes) -> Complexes:
        """g (branches, k) with d Re(cᵀ V) = Re(gᵀ ds), for each column of c (nodes, k).

        The adjoint of `response`: it costs one solve for each reading, not for each load.
        """
        across = (self._A @ V)[:, None]
        slope = s[:, None] / across**2
        w: Complexes = -np.conj(self._A @ self._lu.solve(c, trans="T"))
        for _ in range(_SENSITIVITY_SWEEPS - 1):
            w = -np.conj(self._A @ self._lu.solve(c - self._At @ (slope * w), trans="T"))
        g: Complexes = w / across
        return g

    def magnitudes(self, V: Complexes) -> Floats:
        """The judged voltages, pu."""
        magnitudes: Floats = np.abs(self.network.judged @ V)
        return magnitudes

    def magnitude_response(self, V: Complexes, dV: Complexes) -> Floats:
        """How the judged voltages (rows) move with each column of dV."""
        turn = np.exp(-1j * np.angle(self.network.judged @ V))
        return np.ascontiguousarray((turn[:, None] * (self.network.judged @ dV)).real)
