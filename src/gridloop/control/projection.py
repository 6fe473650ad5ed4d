"""The quadratic programme inside `qp`."""

import daqp
import numpy as np

from gridloop.arrays import Floats
from gridloop.errors import RunFailed

_SOFT = 8  # DAQP's mark for a constraint that may be broken at a price
_ROWS_ADDED = 12
_TOLERANCE = 1e-6


class SoftProjection:
    """Minimises ½‖u‖² + (weight/2)‖violation of low ≤ A u ≤ high‖², with u inside a box.

    Few rows ever bind, so the solver sees only those that bound last time or are found broken.
    """

    def __init__(self) -> None:
        self.binding = np.empty(0, dtype=int)

    def solve(
        self, A: Floats, low: Floats, high: Floats, box: tuple[Floats, Floats], weight: float
    ) -> Floats:
        size, rows = A.shape[1], self.binding
        while True:
            # With a slack as its own variable, each row would double the problem's size. DAQP's
            # soft rows avoid that.
            solver = daqp.Model()
            sense = np.zeros(size + len(rows), dtype=np.intc)
            sense[size:] = _SOFT
            upper = np.concatenate([box[1], high[rows]])
            lower = np.concatenate([box[0], low[rows]])
            solver.setup(np.eye(size), np.zeros(size), A[rows], upper, lower, sense)
            softness = np.full(len(sense), 1 / weight)
            solver.soft_weights(rho_l=softness, rho_u=softness)
            u: Floats
            u, _, status, details = solver.solve()
            if status < 0:
                raise RunFailed(f"the controller's QP solver stopped with status {status}")

            reached = A @ u
            excess = np.maximum(reached - high, low - reached)
            excess[rows] = 0
            broken = np.flatnonzero(excess > _TOLERANCE)
            if not broken.size:
                self.binding = rows[details["lam"][size:] != 0]
                return u
            worst = broken[np.argsort(-excess[broken])[: max(_ROWS_ADDED, len(rows))]]
            rows = np.concatenate([rows, worst])
