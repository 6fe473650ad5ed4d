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
    bias: Annotated[float, Field(ge=-1, le=10)] = 0.0
    """A fault: the error as a share of the reading, so 0.1 reads 10% too high."""
    stuck: bool = False
    """A fault: it repeats its first faulty reading."""
    reversed: bool = False
    """A fault: phasors and powers have the wrong sign."""
    spike_chance: Share = 0.0
    """A fault: the chance that a report is a spike."""
    spike_size: Annotated[float, Field(gt=0, le=100)] = 0.5
    """A spike's error, up or down, as a share of the reading."""
    fault_from_s: NonNegative = 0.0
    """When the faults begin. The estimator is told nothing of them."""
    fault_until_s: NonNegative | None = None
    """When the sensor recovers; by default, never."""

    @property
    def is_faulty(self) -> bool:
        return bool(self.bias or self.stuck or self.reversed or self.spike_chance)

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.bus is None) == (self.element is None):
            raise ValueError("a sensor has one place; give either bus or element")
        return self

    @model_validator(mode="after")
    def _fault_can_happen(self) -> Self:
        if self.fault_until_s is not None and self.fault_until_s <= self.fault_from_s:
            raise ValueError(
                f"fault_until_s ({self.fault_until_s:g}) is not after fault_from_s "
                f"({self.fault_from_s:g}); both count from the start of the run"
            )
        if self.reversed and self.kind.endswith("magnitude"):
            raise ValueError("a magnitude has no sign to reverse; remove reversed, or use bias")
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
