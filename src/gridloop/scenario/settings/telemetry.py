"""Settings of sensors and links."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridloop.scenario.settings.base import DssName, NonNegative, Settings, Share


class SensorSettings(Settings):
    """A sensor on every phase of a bus or of a branch's terminal."""

    kind: Literal[
        "voltage_phasor", "voltage_magnitude", "current_phasor", "current_magnitude", "power"
    ]
    """What it reads. `power` is P and Q."""
    bus: DssName | None = None
    """A bus, or some phases of one. Current and power are what its loads and inverters inject."""
    element: DssName | None = None
    """A branch, such as `"line.l115"`. Current and power are what flows into its terminal."""
    terminal: Annotated[int, Field(ge=1)] = 1
    """The end of `element` at which the sensor sits."""
    sigma: Annotated[float, Field(gt=0, le=1)] = 0.01
    """Noise, as a share of the reading's magnitude, on each of a phasor's two parts."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.bus is None) == (self.element is None):
            raise ValueError("a sensor has one place; give either bus or element")
        return self


class LinkSettings(Settings):
    """One direction of the communication network."""

    loss: Share = 0.0
    """The chance that a packet is lost."""
    delay_s: NonNegative = 0.0
    """A packet is seen at the first step that is at least this long after it was sent."""


class SamplingSettings(Settings):
    """When sensors and inverters report."""

    kind: Literal["periodic"] = "periodic"
    """`periodic`: every step."""
