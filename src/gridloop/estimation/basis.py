"""The few combinations of loads that the sensors can see."""

import numpy as np
from scipy import linalg

from gridloop.arrays import Complexes, Floats, Sparse
from gridloop.network.powerflow import PowerFlow
from gridloop.streams import stream

_PROBES = 256
_BATCH_VALUES = 2**18  # node voltages held at once while probing
_STALE_PU = 0.04


class Basis:
    """A linearisation about (V, s), in the coordinates that a small filter needs.

    Loads are forecast + L x with x ~ N(0, I). The sensors' phasors depend on x only through
    Qᵀx, where Q has no more columns than twice their number. What Q leaves out keeps its prior
    variance. The filter's states are Qᵀx; a share by which the whole forecast is wrong; a share by
    which the source's voltage is; and the inverters' kW, then their kvar.
    """

    def __init__(
        self,
        flow: PowerFlow,
        phasor_rows: Sparse,
        L: Sparse,
        forecast_kva: Complexes,
        V: Complexes,
        s: Complexes,
    ) -> None:
        self._about = V
        loads, inverters = L.shape[0], len(s) - L.shape[0]

        c = phasor_rows.T.toarray()
        seen = (L.T @ flow.gradient(V, s, np.hstack([c, -1j * c]))[:loads]).real
        self.Q: Floats = _orthonormal(seen)
        self.rank = self.Q.shape[1]

        self.common, self.source = self.rank, self.rank + 1
        self.inverters = slice(self.rank + 2, None)

        load_columns = np.column_stack([L @ self.Q, forecast_kva, np.zeros(loads)])
        ds = linalg.block_diag(load_columns, np.kron([-1, -1j], np.eye(inverters)))
        ds[:, self.source] = -2 * s  # V(g · source, s) = g · V(source, s / g²)
        dV = flow.response(V, s, ds)
        dV[:, self.source] += V
        self.d_phasors: Complexes = phasor_rows @ dV
        # Judged voltages by states. Single precision is ample for an error bar, and twice as fast.
        self.G = flow.magnitude_response(V, dV).astype(np.float32)

        probes = _probes(L.shape[1])
        self.unseen_variance: Floats = np.zeros(len(self.G))
        width = max(1, _BATCH_VALUES // len(V))
        for first in range(0, probes.shape[1], width):
            batch = probes[:, first : first + width]
            unseen = L @ (batch - self.Q @ (self.Q.T @ batch))
            dV = flow.response(V, s, np.pad(unseen, ((0, inverters), (0, 0))))
            self.unseen_variance += (flow.magnitude_response(V, dV) ** 2).sum(axis=1)

    def is_stale(self, V: Complexes) -> bool:
        return bool(np.abs((V - self._about).view(float)).max() > _STALE_PU)

    def voltage_std_pu(self, P: Floats, unseen: float = 1.0) -> Floats:
        """From the states' covariance, and the variance of x outside the basis."""
        filtered = np.abs(np.vecdot(self.G @ P.astype(np.float32), self.G))
        std: Floats = np.sqrt(filtered + unseen * self.unseen_variance)
        return std


def _orthonormal(columns: Floats) -> Floats:
    """A basis for the columns' span. Each counts alike, be it in volts or amps."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if not columns.size:
        return np.zeros((columns.shape[0], 0))
    Q: Floats = np.ascontiguousarray(linalg.orth(columns, rcond=1e-7))
    return Q


def _probes(size: int) -> Floats:
    """Z with E[Z Zᵀ] = I: exact for few loads, and within about 5% of a standard deviation else."""
    if size <= _PROBES:
        return np.eye(size)
    probes: Floats = stream(0, "probes").choice([-1.0, 1.0], (size, _PROBES))
    probes /= _PROBES**0.5
    return probes
