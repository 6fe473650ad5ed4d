"""The quadratic programme inside `qp` and `oracle`."""

from typing import NamedTuple

import daqp
import numpy as np

from gridloop.arrays import Complexes, Floats, Ints
from gridloop.errors import RunFailed

_SOFT = 8  # DAQP's mark for a constraint that may be broken at a price
_ROWS_ADDED = 12
_SPARE_ROWS = 60
_TOLERANCE = 1e-6
_SIDES = 512  # of the polygon that stands for a circle, and is within 2e-5 of its radius
_NONE = np.empty(0, dtype=int)


class Bands(NamedTuple):
    """low ≤ value + A u ≤ high."""

    value: Floats
    low: Floats
    high: Floats


class Discs(NamedTuple):
    """|value + D u| ≤ radius."""

    value: Complexes
    radius: Floats


class SoftProjection:
    """Minimises ½‖z‖² + (weight/2)‖violation of bands and discs‖², with u = offset + T z.

    Few limits ever bind, so the solver holds only the bands that have been found broken, and the
    tangents at which discs have. It is an active-set method that starts from the last answer, and
    so takes a few microseconds.
    """

    def __init__(self, weight: float) -> None:
        self._weight = weight
        self._rows = self._tangents = _NONE  # a tangent is disc × _SIDES + side
        self._prices = np.empty(0)
        self._T: Floats | None = None

    def linearise(self, A: Floats, D: Complexes) -> None:
        self._A, self._D, self._T = A, D, None

    def solve(
        self, bands: Bands, discs: Discs, offset: Floats, T: Floats, box: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats, Complexes]:
        """Returns T z, with z inside the box, and the values that the bands and discs reach."""
        if T is not self._T:
            self._T = T
            self._hold(_NONE, _NONE, prune=True)
        first = True
        while True:
            move = T @ self._solve_held(bands, discs, offset, box)
            u = offset + move
            reached = bands.value + self._A @ u.astype(self._A.dtype)
            excess = np.maximum(reached - bands.high, bands.low - reached)
            excess[self._rows] = 0
            rows, tangents, points = self._worst(excess), _NONE, discs.value
            if len(points):
                points = points + self._D @ u
                sides = np.rint(np.angle(points) * (_SIDES / 2 / np.pi)).astype(int) % _SIDES
                nearest = np.arange(len(points)) * _SIDES + sides
                excess = (np.abs(points) - discs.radius) * ~np.isin(nearest, self._tangents)
                tangents = nearest[self._worst(excess)]
            if not len(rows) and not len(tangents):
                return move, reached, points
            self._hold(rows, tangents, prune=first)  # only once, so that this loop must end
            first = False

    def _worst(self, excess: Floats) -> Ints:
        if excess.max() <= _TOLERANCE:
            return _NONE
        broken = np.flatnonzero(excess > _TOLERANCE)
        return broken[np.argsort(-excess[broken])[: max(_ROWS_ADDED, len(self._M) // 2)]]

    def _solve_held(
        self, bands: Bands, discs: Discs, offset: Floats, box: tuple[Floats, Floats]
    ) -> Floats:
        rows, moved = self._rows, self._M @ offset
        value = bands.value[rows] + moved[: len(rows)]
        lower, upper = [box[0], bands.low[rows] - value], [box[1], bands.high[rows] - value]
        if len(self._tangents):
            disc = self._tangents // _SIDES
            value = (self._turn * discs.value[disc]).real + moved[len(rows) :]
            lower.append(np.full(len(disc), -1e30))
            upper.append(discs.radius[disc] - value)
        self._solver.update(bupper=np.concatenate(upper), blower=np.concatenate(lower))
        z: Floats
        z, _, status, info = self._solver.solve()
        if status < 0:
            raise RunFailed(f"the controller's QP solver stopped with status {status}")
        self._prices = info["lam"][len(z) :]
        return z

    def _hold(self, rows: Ints, tangents: Ints, prune: bool) -> None:
        """Give the solver these too. Pruning drops the idle ones, if there are many."""
        assert self._T is not None
        if prune and (self._prices == 0).sum() > _SPARE_ROWS:
            binding = np.split(self._prices != 0, [len(self._rows)])
            self._rows, self._tangents = self._rows[binding[0]], self._tangents[binding[1]]
        self._rows = np.concatenate([self._rows, rows])
        self._tangents = np.concatenate([self._tangents, tangents])
        self._turn = np.exp(-2j * np.pi / _SIDES * (self._tangents % _SIDES))
        touching = self._turn[:, None] * self._D[self._tangents // _SIDES]
        self._M: Floats = np.vstack([self._A[self._rows], touching.real])

        size = self._T.shape[1]
        sense = np.repeat(np.array([0, _SOFT], dtype=np.intc), [size, len(self._M)])
        bound = np.ones(len(sense))
        self._solver = daqp.Model()
        self._solver.setup(np.eye(size), np.zeros(size), self._M @ self._T, bound, -bound, sense)
        self._solver.soft_weights(rho_l=bound / self._weight, rho_u=bound / self._weight)
