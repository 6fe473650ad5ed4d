"""Each site's available power over time, as a share of its rating."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gridloop.arrays import Floats
from gridloop.errors import InputError, Problems
from gridloop.scenario.series import read_series
from gridloop.scenario.settings import Scenario
from gridloop.streams import stream

_BLOCK_STEPS = 256
_WAVES = 48

Shape = Callable[[np.ndarray], Floats]  # step numbers to shares


class _Climate(NamedTuple):
    """share = lowest + (1 − lowest) · logistic(offset + gain · g), for a smooth unit Gaussian g."""

    shortest_period_s: float
    longest_period_s: float
    lowest: float
    offset: float
    gain: float


# Fitted to EPRI's one-second shapes: midday under broken cloud, and a gusty wind.
_CLIMATES = {
    "solar": _Climate(70.0, 1500.0, 0.17, 0.5, 3.4),
    "wind": _Climate(330.0, 3000.0, 0.25, 0.0, 1.1),
}
_STEADY_SHARES = {"generator": 1.0, "storage": 0.0, "flexible_load": 1.0}


def available_shares(scenario: Scenario, problems: Problems) -> Iterator[Floats]:
    """Yields every site's share, step by step. Files are read, and checked, now."""
    shapes = []
    for name, der in scenario.der.items():
        with problems.at(f"der.{name}.profile"):
            shapes.append(_recorded(scenario, name) if der.profile else _synthetic(scenario, name))
    return _by_step(shapes, scenario.time.steps)


def _by_step(shapes: list[Shape], steps: int) -> Iterator[Floats]:
    for first in itertools.count(step=_BLOCK_STEPS):
        block = np.arange(first, min(first + _BLOCK_STEPS, steps))
        if not block.size:
            return
        yield from np.array([shape(block) for shape in shapes]).reshape(-1, block.size).T


def _recorded(scenario: Scenario, name: str) -> Shape:
    der = scenario.der[name]
    path = Path(str(der.profile))
    series = read_series(path, der.profile_column, der.profile_step_s)
    peak = series.values.max()
    if peak <= 0:
        raise InputError(f"{path} is never above 0; give available power as positive")
    shares: Floats = np.clip(series.for_run(scenario.time, path) / peak, 0, 1)
    return shares.take


def _synthetic(scenario: Scenario, name: str) -> Shape:
    """A sum of waves of random phase: a function of time, so the step does not change it."""
    kind = scenario.der[name].kind
    if kind in _STEADY_SHARES:
        return lambda steps: np.full(len(steps), _STEADY_SHARES[kind])
    climate = _CLIMATES[kind]
    rng = stream(scenario.seed, f"weather.{name}")
    spread = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
    ratio = climate.longest_period_s / climate.shortest_period_s
    rate = 2 * np.pi * scenario.time.step_s / (climate.shortest_period_s * ratio**spread)
    phase = rng.uniform(0, 2 * np.pi, _WAVES)

    def shape(steps: np.ndarray) -> Floats:
        g = np.cos(np.outer(steps, rate) + phase).sum(axis=1) * np.sqrt(2 / _WAVES)
        share: Floats = expit(climate.offset + climate.gain * g)
        return climate.lowest + (1 - climate.lowest) * share

    return shape
