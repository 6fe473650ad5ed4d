"""The Kalman filter's two steps, on plain arrays."""

import numpy as np
from scipy.linalg import blas, lapack

from gridloop.arrays import Floats
from gridloop.errors import RunFailed


def predict(P: Floats, kept: Floats, new_variance: Floats) -> Floats:
    """The covariance after each state becomes `kept` times itself plus independent noise."""
    P = P * kept[:, None] * kept
    P.flat[:: len(P) + 1] += new_variance
    return P


def correct(P: Floats, H: Floats, R: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """The change in the state and the new covariance, for readings with variances R."""
    if not H.size:
        return np.zeros(len(P)), P
    HP = H @ P
    S = HP @ H.T  # innovation covariance
    S.flat[:: len(S) + 1] += R
    root, failed = lapack.dpotrf(S, lower=True)
    if failed:
        raise RunFailed("the filter's covariance is not positive; raise the smallest sensor sigma")
    W = blas.dtrsm(1.0, root, HP, lower=True)
    return W.T @ blas.dtrsv(root, innovation, lower=True), P - W.T @ W
