"""Every node's variance, diag(G P Gᵀ), at a cost that a large feeder can bear each step."""

import numpy as np

from gridloop.arrays import Floats, Ints

_EXACT_WORK = 2e7  # multiplications
_PROXIES = 96
_TURNS = 32
_MOST_CHANGE = 2.0


class NodeVariances:
    """On a small feeder, exact.

    On a large one, exact each step at a few proxy nodes and at a slice of the others in turn. Until
    its next turn, a node follows in proportion the proxy whose error is most like its own. All are
    worked out afresh when a proxy's variance has doubled or halved within one round of turns.
    """

    def __init__(self, G: Floats) -> None:
        self._G = G
        self._is_small = G.shape[0] * G.shape[1] ** 2 < _EXACT_WORK
        self._proxies: Floats | None = None
        self._turn = 0

    def of(self, P: Floats) -> Floats:
        P = P.astype(self._G.dtype)
        if self._is_small:
            return _quadratic(self._G, P)
        if self._proxies is None:
            chosen, self._proxy_of = _choose_proxies(self._G, P)
            self._proxies = self._G[chosen]
            self._recent = np.full((_TURNS, len(chosen)), np.inf)
        now = _quadratic(self._proxies, P) + 1e-30
        followed = now[self._proxy_of]
        if np.abs(np.log(self._recent / now)).max() > np.log(_MOST_CHANGE):
            self._ratio, self._recent[:] = _quadratic(self._G, P) / followed, now
        else:
            self._turn = turn = (self._turn + 1) % _TURNS
            size = -(-len(self._G) // _TURNS)
            due = slice(turn * size, (turn + 1) * size)
            self._ratio[due], self._recent[turn] = _quadratic(self._G[due], P) / followed[due], now
        variance: Floats = self._ratio * followed
        return variance


def _choose_proxies(G: Floats, P: Floats) -> tuple[Ints, Ints]:
    """Each new proxy is the node least correlated with those before. Also each node's proxy."""
    GP = G @ P
    std = np.sqrt(np.abs(np.vecdot(GP, G))) + 1e-20
    chosen, proxy_of = [], np.zeros(len(G), dtype=int)
    likeness = np.where(std > 1e-7, -1.0, np.inf)  # a dead node needs none
    for number in range(_PROXIES):
        chosen.append(node := int(likeness.argmin()))
        correlation = np.abs(GP @ G[node]) / (std * std[node] + 1e-30)
        proxy_of[correlation > likeness] = number
        likeness = np.maximum(likeness, correlation)
    return np.array(chosen), proxy_of


def _quadratic(G: Floats, P: Floats) -> Floats:
    variance: Floats = np.abs(np.vecdot(G @ P, G)).astype(float)
    return variance
