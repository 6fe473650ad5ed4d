"""Closed-loop state estimation and control of distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridloop.errors import InputError, RunFailed

if TYPE_CHECKING:
    from gridloop.cosim.simulate import simulate
    from gridloop.results.run import Run, load
    from gridloop.studies.design import design

__all__ = ["InputError", "Run", "RunFailed", "design", "load", "simulate"]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Run": "gridloop.results.run",
    "design": "gridloop.studies.design",
    "load": "gridloop.results.run",
    "simulate": "gridloop.cosim.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridloop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
