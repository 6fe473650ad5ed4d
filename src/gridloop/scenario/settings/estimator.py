"""Settings of the estimator."""

from typing import Literal

from gridloop.scenario.settings.base import Settings


class EstimatorSettings(Settings):
    """How the feeder's state is worked out."""

    kind: Literal["kalman", "wls", "forecast"] = "kalman"
    """The method."""
