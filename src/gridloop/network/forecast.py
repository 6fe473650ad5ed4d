"""What the loads are expected to draw."""

from collections.abc import Callable
from typing import NamedTuple

from gridloop.arrays import Floats


class LoadForecast(NamedTuple):
    """Each load is expected at its nominal power, times its `typical` factor, times the level."""

    typical: Floats  # by load
    level: Callable[[float], float]  # of the whole feeder, by time in seconds
