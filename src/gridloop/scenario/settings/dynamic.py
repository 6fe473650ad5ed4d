"""Settings that the plants with dynamics of their own share."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from gridloop.scenario.settings.base import Settings, Share

# The NAME of another table. One that is a number may be written without quotes.
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class DisturbanceSettings(Settings):
    """How each true load wanders about its power, independently. The estimator is told both."""

    sigma: Share = 0.05
    """The standard deviation, as a share of the load's power."""
    correlation_s: Annotated[float, Field(ge=1e-6)] = 2.0
    """The time constant of the wandering."""


class GaugeSettings(Settings):
    """What every sensor of a state has."""

    noise_std: Annotated[float, Field(ge=1e-9, le=1e6)]
    """The standard deviation of each sample's noise, in the unit of what it reads."""
    link: str | None = None
    """The `[link.NAME]` that carries its reports. Default: the uplink."""
