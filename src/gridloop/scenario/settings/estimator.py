"""Settings of the estimator."""

from typing import Annotated, Literal

from pydantic import Field

from gridloop.scenario.settings.base import Settings


class EstimatorSettings(Settings):
    """How the feeder's state is worked out."""

    kind: Literal["kalman", "wls", "forecast"] = "kalman"
    """The method."""
    source_sigma_pu: Annotated[float, Field(ge=0, le=0.2)] = 0.003
    """`kalman`: how far the source's voltage may lastingly be from the model's. It also follows
    larger moves, once voltage sensors agree on them."""
