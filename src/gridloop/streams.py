"""Random streams keyed by the seed and a name, so that no source disturbs another's draws."""

import hashlib
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Literal

import numpy as np

from gridloop.arrays import Floats

_BLOCK_STEPS = 256

Law = Literal["standard_normal", "random"]


def stream(seed: int, name: str) -> np.random.Generator:
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "little")
    return np.random.default_rng([seed, key])


def draws(seed: int, widths: Mapping[str, int], law: Law) -> Iterator[Floats]:
    """Yield one vector a step, in which each named stream fills `widths[name]` places."""
    return chain.from_iterable(blocks(seed, widths, law))


def blocks(seed: int, widths: Mapping[str, int], law: Law) -> Iterator[Floats]:
    """The same, many steps at a time, so that a step does not loop over the streams."""
    samplers = [(getattr(stream(seed, name), law), width) for name, width in widths.items()]
    while True:
        parts = [sample((_BLOCK_STEPS, width)) for sample, width in samplers]
        yield np.hstack([np.empty((_BLOCK_STEPS, 0)), *parts])
