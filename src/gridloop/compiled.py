"""Compiles the few loops that a profile shows to be worth it.

On a small feeder a NumPy or SciPy call costs more than the arithmetic inside it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiled on first use and cached on disk. Division by zero gives infinity, as in NumPy.

    There is no fast-math: with it, fresh and cached code round differently, and runs do not repeat.
    The cache notices edits only to the function's own file, so a compiled function calls only
    those beside it.
    """
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))
