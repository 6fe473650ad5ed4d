"""Settings of the resources."""

import math
from typing import Literal

from gridloop.scenario.settings.base import (
    DssName,
    NonNegative,
    Positive,
    Share,
)
from gridloop.scenario.settings.profile import ProfileSettings


class DerSettings(ProfileSettings):
    """A site of distributed generation: one inverter on each phase, set separately."""

    kind: Literal["solar", "wind", "generator", "storage"]
    """What drives it. A `generator` has `kw` available all the time."""
    bus: DssName
    """Its bus, such as `"49"`, or some phases of one, such as `"49.1"`."""
    element: DssName | None = None
    """The model's PVSystem, Generator or Storage that this site takes over, as `"pvsystem.pv1"`."""
    kw: Positive
    """The site's rated power."""
    kvar: NonNegative = 0.0
    """The most reactive power that the site can give or take."""
    kva: Positive | None = None
    """The site's apparent-power rating. Default: √(kw² + kvar²)."""
    sigma: Share = 0.01
    """Noise on the site's reports, as a share of the reading."""

    @property
    def rated_kva(self) -> float:
        return self.kva or math.hypot(self.kw, self.kvar)
