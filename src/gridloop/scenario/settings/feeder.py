"""Settings of the feeder."""

from typing import Literal

from gridloop.scenario.settings.base import (
    FilePath,
    NonNegative,
    Settings,
)


class FeederSettings(Settings):
    """The OpenDSS model that is the ground truth."""

    model: FilePath
    """The master file."""
    load_scale: NonNegative = 1.0
    """Multiplies every load's nominal power."""
    controls: Literal["frozen"] = "frozen"
    """`frozen`: taps and capacitors settle once, with no added generation, and then stay."""
