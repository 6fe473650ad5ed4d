"""The Kalman filter's steps, on plain arrays."""

import numpy as np
from scipy.linalg import block_diag, lapack

from gridloop.arrays import Floats
from gridloop.compiled import compiled
from gridloop.errors import RunFailed


@compiled
def predict(P: Floats, kept: Floats, new_variance: Floats) -> Floats:
    """The covariance after each state becomes `kept` times itself plus independent noise."""
    predicted = np.empty_like(P)
    for i in range(len(P)):
        for j in range(len(P)):
            predicted[i, j] = P[i, j] * (kept[i] * kept[j])
        predicted[i, i] += new_variance[i]
    return predicted


def correct(
    P: Floats, H: Floats, R: Floats, innovation: Floats, HP: Floats | None = None
) -> tuple[Floats, Floats]:
    """The change in the state and the new covariance, for readings with variances R."""
    if not H.size:
        return np.zeros(len(P)), P
    HP = H @ P if HP is None else HP
    S = HP @ H.T  # innovation covariance
    S.ravel()[:: len(S) + 1] += R
    root, failed = lapack.dpotrf(S.T, lower=True, overwrite_a=True)
    if failed:
        raise RunFailed("the filter's covariance is not positive; raise the smallest sensor sigma")
    inverse_root, _ = lapack.dtrtri(root, lower=True, overwrite_c=True)
    W = inverse_root @ HP
    learnt = W.T @ W
    return (inverse_root @ innovation) @ W, np.subtract(P, learnt, out=learnt)


def carry_over(P: Floats, old_Q: Floats, new_Q: Floats, unseen: float = 1.0) -> Floats:
    """The covariance in a new basis. What the old one left out has variance `unseen`."""
    turn = new_Q.T @ old_Q
    T = block_diag(turn, np.eye(len(P) - old_Q.shape[1]))
    carried: Floats = T @ P @ T.T
    carried[: len(turn), : len(turn)] += unseen * (np.eye(len(turn)) - turn @ turn.T)
    return carried
