"""Closed-loop state estimation and control of distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridloop.collector import collector_paused
from gridloop.errors import InputError, RunFailed

if TYPE_CHECKING:
    from gridloop.cosim.room import ControlRoom
    from gridloop.cosim.simulate import simulate
    from gridloop.messages import Estimate, Packet, SetPoints
    from gridloop.results.run import Run, load
    from gridloop.studies.design import design

__all__ = [
    "ControlRoom",
    "Estimate",
    "InputError",
    "Packet",
    "Run",
    "RunFailed",
    "SetPoints",
    "design",
    "load",
    "simulate",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "ControlRoom": "gridloop.cosim.room",
    "Estimate": "gridloop.messages",
    "Packet": "gridloop.messages",
    "SetPoints": "gridloop.messages",
    "Run": "gridloop.results.run",
    "design": "gridloop.studies.design",
    "load": "gridloop.results.run",
    "simulate": "gridloop.cosim.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridloop' has no attribute {name!r}")
    with collector_paused():
        return getattr(import_module(_HOMES[name]), name)
