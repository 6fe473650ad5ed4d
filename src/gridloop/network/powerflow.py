"""Power flow and its sensitivities, all from one sparse factorisation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop.arrays import Complexes, Floats, Sparse
from gridloop.errors import PowerFlowDiverged
from gridloop.network.grid import GROUND, Network, Pair
from gridloop.network.kernels import Factors, sweep

_MAX_SWEEPS = 40
_MAX_NEWTON_STEPS = 20
_ROUNDING_PU = 1e-7  # what tiny impedances can leave of a fresh factorisation's accuracy
_SENSITIVITY_SWEEPS = range(3, 13)
_SENSITIVITY_ERROR = 0.01


class PowerFlow:
    """Solves V = Y⁻¹ (I_source − Aᵀ conj(s / A V)) for constant-power branches.

    s is the kVA that each branch draws, so generation is negative. A branch without supply
    ignores its s. If it is a load's, it is an impedance, as in OpenDSS: it draws nothing in a dead
    section, and passes on what leaks in where only some phases are open.
    """

    def __init__(self, network: Network, pairs: Sequence[Pair]) -> None:
        self.network = network
        self._ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self._off = ~network.has_supply(self._ends)
        self._ends[self._off] = GROUND
        self._A = network.incidence(self._ends)
        self._At = sparse.csr_array(self._A.T)
        self._Y = network.admittance + _unsupplied_admittance(network)
        try:
            self._lu = Factors.of(self._Y)
        except RuntimeError:  # an ungrounded section with not even capacitance to ground
            self._Y = self._Y + _leak(network, ~network.grounded)
            self._lu = Factors.of(self._Y)
        self._flat = self._lu.flat()
        self._unloaded = self._A @ self._lu.solve(network.source_current)

    def solve(
        self, s: Complexes, start: Complexes, tolerance_pu: float = 1e-5, gain: float = 1.0
    ) -> Complexes:
        """Node voltages. Sweeps end when one moves no branch's voltage by `tolerance_pu`.

        `start` may come from before a switch moved. `gain` multiplies the source's voltage.
        """
        source = self.network.source_current
        V, settled = sweep(
            self._flat,
            self._ends,
            source,
            gain,
            s,
            start,
            self._unloaded,
            tolerance_pu,
            _MAX_SWEEPS,
        )
        if settled:
            return V
        # Scaling every voltage by g is scaling every power by g².
        return gain * self._newton(s / gain**2, start / gain, max(tolerance_pu, _ROUNDING_PU))

    def response(self, V: Complexes, s: Complexes, ds: Complexes) -> Complexes:
        """dV (nodes, k) for each column of power changes ds (branches, k), about (V, s)."""
        across, slope = self._about(V, s)
        current = self._At @ np.conj(ds * (-1 / across))
        if sweeps := self._sweeps_needed(slope):
            return self._lu.settle(current, self._ends, np.conj(slope.ravel()), sweeps)
        return _solve_tangent(self._Y, self._bend(slope), current)

    def gradient(self, V: Complexes, s: Complexes, c: Complexes) -> Complexes:
        """g (branches, k) with d Re(cᵀ V) = Re(gᵀ ds), for each column of c (nodes, k).

        The adjoint of `response`: it costs one solve for each reading, not for each load.
        """
        across, slope = self._about(V, s)
        if sweeps := self._sweeps_needed(slope):
            z = self._transposed.settle(c, self._ends, slope.ravel(), sweeps)
        else:
            z = _solve_tangent(self._Y.T, self._bend(slope).conj(), c)
        g: Complexes = -np.conj(self._A @ z) / across
        return g

    def magnitude_response(self, V: Complexes, dV: Complexes) -> Floats:
        """How the judged voltages (rows) move with each column of dV."""
        turn = np.exp(-1j * np.angle(self.network.judged @ V))
        rows = sparse.diags_array(turn) @ self.network.judged
        return np.ascontiguousarray((rows @ dV).real)

    @cached_property
    def _transposed(self) -> Factors:
        return self._lu.transposed()

    def _across(self, V: Complexes) -> Complexes:
        """Each branch's voltage, safe to divide by: the unloaded one where V has it dead."""
        across = self._A @ V
        across = np.where(np.abs(across) < np.abs(self._unloaded) / 4, self._unloaded, across)
        return np.where(self._off | (across == 0), 1.0, across)

    def _about(self, V: Complexes, s: Complexes) -> tuple[Complexes, Complexes]:
        across = self._across(V)[:, None]
        return across, s[:, None] / across**2

    def _bend(self, slope: Complexes) -> Sparse:
        """B, such that the branches draw B conj(dV) less current when V moves."""
        return self._At @ sparse.diags_array(np.conj(slope.ravel())) @ self._A

    def _sweeps_needed(self, slope: Complexes) -> int:
        """How many sweeps settle a sensitivity, or 0 if too many. Each shrinks the error alike."""
        # An uneven error, because unbalance is often what dies away last.
        error = (self._unloaded * (1 + np.cos(2.4 * np.arange(len(slope)))))[:, None]
        for _ in range(3):
            error /= np.abs(error).max(initial=0) + 1e-30
            error = self._A @ self._lu.solve(self._At @ np.conj(slope * error))
        ratio = min(np.abs(error).max(initial=0), 1)
        return next((k for k in _SENSITIVITY_SWEEPS if ratio**k < _SENSITIVITY_ERROR), 0)

    def _newton(self, s: Complexes, start: Complexes, tolerance_pu: float) -> Complexes:
        """Newton's method, for loads so heavy that sweeps crawl or run away."""
        across = self._across(start)
        for _ in range(_MAX_NEWTON_STEPS):
            current = self.network.source_current - 2 * (self._At @ np.conj(s / across))
            V = _solve_tangent(self._Y, self._bend(s / across**2), current)
            last, across = across, np.where(self._off, 1.0, self._A @ V)
            if not (np.isfinite(V).all() and across.all()):
                break
            if np.abs(across - last).max(initial=0) < tolerance_pu:
                return V
        raise PowerFlowDiverged("the network model has no solution for these powers")


def _solve_tangent(Y: Sparse, B: Sparse, b: Complexes) -> Complexes:
    """x with Y x − B conj(x) = b, which is linear in x's real and imaginary parts."""
    minus, plus = Y - B, Y + B
    matrix = sparse.block_array([[minus.real, -plus.imag], [minus.imag, plus.real]], format="csc")
    try:
        x = splu(matrix).solve(np.concatenate([b.real, b.imag]))
    except RuntimeError:
        raise PowerFlowDiverged("the network model is at the limit of what it can carry") from None
    solution: Complexes = x[: len(b)] + 1j * x[len(b) :]
    return solution


def _unsupplied_admittance(network: Network) -> Sparse:
    """The loads without supply at their base-case impedance, and a leak at each dead node."""
    ends = np.array(network.loads.pairs, dtype=int).reshape(-1, 2)
    off = ~network.has_supply(ends)
    A = network.incidence(ends[off])
    y = np.conj(network.loads.nominal_kva[off]) / (np.abs(A @ network.base_case_pu) ** 2 + 1e-18)
    return A.T @ sparse.diags_array(y) @ A + _leak(network, ~network.energised)


def _leak(network: Network, nodes: np.ndarray) -> Sparse:
    """Just enough conductance to ground to keep Y regular."""
    return sparse.diags_array(nodes * (1e-9 + 1e-14 * np.abs(network.admittance.diagonal())))
