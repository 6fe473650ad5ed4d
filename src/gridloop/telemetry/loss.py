"""Which devices' packets a link would lose, step by step."""

import itertools
from collections.abc import Iterator

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.scenario.settings import TimeSettings
from gridloop.scenario.settings.links import LinkSettings


def losses(
    settings: LinkSettings, time: TimeSettings, luck: Iterator[Floats], rounds: int = 1
) -> Iterator[Bools]:
    """`luck` yields a uniform number for each device.

    Bursts are a Gilbert-Elliott chain for each device, whose bad state loses all and good none.
    """
    loss = stays_bad = turns_bad = settings.loss
    if settings.burst_steps and loss < 1:
        stays_bad = 1 - 1 / settings.burst_steps
        turns_bad = loss / (1 - loss) / settings.burst_steps
    outages = [
        range(time.steps_in(o.from_s), 2**62 if o.until_s is None else time.steps_in(o.until_s))
        for o in settings.outages
    ]
    bad = next(luck) < loss
    for turn in itertools.count():
        step = turn // rounds
        yield np.ones_like(bad) if outages and any(step in span for span in outages) else bad
        bad = next(luck) < (np.where(bad, stays_bad, turns_bad) if settings.burst_steps else loss)
