"""The quadratic programme inside `qp`."""

import daqp
import numpy as np

from gridloop.arrays import Floats, Ints
from gridloop.errors import RunFailed

_SOFT = 8  # DAQP's mark for a constraint that may be broken at a price
_ROWS_ADDED = 12
_TOLERANCE = 1e-6


class SoftProjection:
    """Minimises ½‖u‖² + (weight/2)‖violation of low ≤ A u ≤ high‖², with u inside a box.

    Few rows ever bind, so the solver holds only those that have been found broken. It is an
    active-set method that starts from the last answer, and so takes a few microseconds.
    """

    def __init__(self, A: Floats, weight: float) -> None:
        self._A = A
        self._weight = weight
        self._hold(np.empty(0, dtype=int))

    def solve(self, low: Floats, high: Floats, box: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Returns u and A u."""
        while True:
            rows = self._rows
            self._solver.update(
                bupper=np.concatenate([box[1], high[rows]]),
                blower=np.concatenate([box[0], low[rows]]),
            )
            u, _, status, _ = self._solver.solve()
            if status < 0:
                raise RunFailed(f"the controller's QP solver stopped with status {status}")
            reached = self._A @ u
            excess = np.maximum(reached - high, low - reached)
            excess[rows] = 0
            if excess.max() <= _TOLERANCE:
                return u, reached
            worst = np.argsort(-excess)[: max(_ROWS_ADDED, len(rows) // 2)]
            self._hold(np.concatenate([rows, worst[excess[worst] > _TOLERANCE]]))

    def _hold(self, rows: Ints) -> None:
        size = self._A.shape[1]
        sense = np.repeat(np.array([0, _SOFT], dtype=np.intc), [size, len(rows)])
        bound = np.ones(len(sense))
        self._rows = rows
        self._solver = daqp.Model()
        self._solver.setup(np.eye(size), np.zeros(size), self._A[rows], bound, -bound, sense)
        self._solver.soft_weights(rho_l=bound / self._weight, rho_u=bound / self._weight)
