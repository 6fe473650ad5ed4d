"""Follows the model's own daily and yearly shapes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from gridloop.arrays import Floats
from gridloop.network.forecast import LoadForecast
from gridloop.opendss.shapes import Shape, ShapeUse
from gridloop.scenario.settings import TimeSettings

_BLOCK_STEPS = 256
_HOUR_S = 3600.0
_SAMPLES_AN_HOUR = 12


class Shapes:
    """The shapes that some elements follow, as factors on their nominal powers."""

    def __init__(self, uses: Sequence[ShapeUse], time: TimeSettings) -> None:
        self._time = time
        distinct: dict[str, Shape] = {use.shape.name: use.shape for use in uses}
        self._shapes = list(distinct.values())
        place = {name: number for number, name in enumerate(distinct)}
        self._shape_of = np.array([place[use.shape.name] for use in uses], dtype=int)
        self._scale = np.array([use.scale for use in uses]).reshape(-1, 2).T

    def factors(self) -> Iterator[Floats]:
        """Yields the factors on kW and on kvar, (2, elements), step by step."""
        for first in itertools.count(step=_BLOCK_STEPS):
            block = self._at((first + np.arange(_BLOCK_STEPS)) * self._time.step_s)
            for values in block:
                yield values[:, self._shape_of] * self._scale

    def forecast(self, nominal_kw: Floats) -> LoadForecast:
        """What a utility would know: each load's average, and the feeder's total hour by hour.

        The shapes themselves are the truth, which an estimator must not be given.
        """
        means = np.array([shape.values[0].mean() for shape in self._shapes])
        typical = means[self._shape_of] * self._scale[0]
        weights = np.bincount(self._shape_of, nominal_kw * self._scale[0], len(self._shapes))
        around = ((np.arange(_SAMPLES_AN_HOUR) + 0.5) / _SAMPLES_AN_HOUR - 0.5) * _HOUR_S

        @lru_cache(maxsize=2)
        def hourly(hour: int) -> float:
            total = self._at(hour * _HOUR_S + around)[:, 0].mean(axis=0) @ weights
            return float(total / (means @ weights or 1.0))

        def level(time_s: float) -> float:
            part, hour = math.modf(time_s / _HOUR_S)
            return (1 - part) * hourly(int(hour)) + part * hourly(int(hour) + 1)

        return LoadForecast(typical, level)

    def _at(self, times_s: Floats) -> Floats:
        """(times, 2, shapes)"""
        values = [shape.at(self._time.start_s + times_s) for shape in self._shapes]
        return np.array(values).reshape(-1, 2, len(times_s)).T
