"""Compiles the few loops that a profile shows to be worth it.

On a small feeder a NumPy or SciPy call costs more than the arithmetic inside it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
_kernels: list[Any] = []


def compiled(function: F) -> F:
    """Compiled on first use and cached on disk. Division by zero gives infinity, as in NumPy.

    There is no fast-math: with it, fresh and cached code round differently, and runs do not repeat.
    The cache notices edits only to the function's own file, so a compiled function calls only
    those beside it.
    """
    _kernels.append(numba.njit(cache=True, error_model="numpy")(function))
    return cast(F, _kernels[-1])


def load_compiled() -> None:
    """Load now what earlier runs compiled, so that the first step is not held up by it."""
    for kernel in _kernels:
        with suppress(AttributeError):  # numba has no public list of what it has cached
            if not kernel.signatures:
                for signature, *_ in kernel._cache._cache_file._load_index():
                    kernel.compile(signature)
