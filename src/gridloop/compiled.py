"""Compiles the few loops that a profile shows to be worth it.

On a small feeder a NumPy or SciPy call costs more than the arithmetic inside it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_REORDER = {
    "reassoc",
    "contract",
}  # lets sums use vector arithmetic; NaN and infinity stay as they are
F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiled on first use and cached on disk. Division by zero gives infinity, as in NumPy.

    The cache notices edits only to the function's own file, so a compiled function calls only
    those beside it.
    """
    return cast(F, numba.njit(cache=True, error_model="numpy", fastmath=_REORDER)(function))
