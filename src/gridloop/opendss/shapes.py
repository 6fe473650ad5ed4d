"""Reads the shapes that a model's loads and resources follow."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridloop.arrays import Floats
from gridloop.errors import InputError

_FIXED = 1  # a load's status: it follows no shape


@dataclass(frozen=True)
class Shape:
    name: str
    values: Floats  # (2, points): for kW and for kvar
    interval_s: float  # 0 where the points have their own times
    times_s: Floats

    def at(self, times_s: Floats) -> Floats:
        """As OpenDSS reads it: point n belongs to n intervals after the start, and it repeats."""
        if self.interval_s:
            nearest = np.rint(times_s / self.interval_s).astype(int)
            return self.values[:, (nearest - 1) % self.values.shape[1]]
        within = times_s % (self.times_s[-1] or 1.0)
        return np.array([np.interp(within, self.times_s, row) for row in self.values])


FLAT = Shape("", np.ones((2, 1)), 1.0, np.zeros(1))


class ShapeUse(NamedTuple):
    """An element's kW and kvar are their nominal values times the shape times `scale`."""

    shape: Shape
    scale: tuple[float, float] = (1.0, 1.0)


class ShapeReader:
    def __init__(self) -> None:
        self._shapes: dict[str, Shape] = {}

    def use_by(self, item: Any) -> ShapeUse:
        """A Load's, PVSystem's or Generator's yearly shape, or else its daily one."""
        kind = item.FullName().partition(".")[0].lower()
        source = item.Yearly or item.Daily
        if source is None or kind == "storage" or (kind == "load" and item.Status == _FIXED):
            return ShapeUse(FLAT)
        if source.Name not in self._shapes:
            self._shapes[source.Name] = _read(source)
        shape = self._shapes[source.Name]
        if kind == "pvsystem" or not source.UseActual:
            return ShapeUse(shape)
        per_kw = 1 / item.kW if item.kW else 0.0
        per_kvar = 1 / item.kvar if item.kvar and len(source.QMult) else per_kw
        return ShapeUse(shape, (per_kw, per_kvar))


def _read(source: Any) -> Shape:
    kw = source.PMult if source.NPts else []
    if not len(kw):
        raise InputError(
            f'loadshape "{source.Name}" has no points, perhaps because its file is absent; '
            'supply it, or use source = "synthetic"'
        )
    kvar = source.QMult if len(source.QMult) else kw
    return Shape(source.Name, np.array([kw, kvar]), 3600 * source.Interval, 3600 * source.Hour)
