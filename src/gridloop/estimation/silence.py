"""What it says of a reading that its device has not reported a change."""

import math

from gridloop.compiled import compiled


@compiled
def held_variance(band: float, wander: float, away: float, loss: float) -> float:
    """The variance of a silent channel's value about its last report.

    Either it has stayed within ±`band`, or the report of its leaving was lost. The second is the
    likelier, the further it is expected to have moved (`away`) and the more it would have
    wandered if free (`wander`, a variance).
    """
    spread = math.sqrt(2 * wander) + 1e-30
    stayed = (math.erf((band - away) / spread) + math.erf((band + away) / spread)) / 2
    lost = loss * (1 - stayed) / (loss * (1 - stayed) + stayed + 1e-30)
    if_lost = wander + away**2 + band**2
    # Trusting the band wrongly costs more than doubting it, so the odds count, not the chance.
    return band**2 / 3 + lost / (1 - lost + 1e-9) * if_lost
