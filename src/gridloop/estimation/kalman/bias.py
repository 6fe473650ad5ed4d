"""Tells a sensor's own error from the forecast's.

Between readings that are far apart the filter falls back on the forecast, so an innovation is
mostly the forecast's error, and much the same each time. The other sensors show that part.
"""

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.estimation.shared.load_state import Expectation


def unexplained(
    expected: Expectation, innovation: Floats, own: Bools, others: Bools
) -> tuple[Floats, Floats]:
    """The `own` channels' innovations given the `others`', and what is left of their spread."""
    H, HP = expected.H[others], expected.HP
    shared = H @ HP[own].T
    gain = np.linalg.solve(H @ HP[others].T + np.diag(expected.R[others]), shared)
    spread = np.maximum(expected.spread[own] - np.vecdot(gain.T, shared.T), 0)
    return innovation[own] - innovation[others] @ gain, spread
