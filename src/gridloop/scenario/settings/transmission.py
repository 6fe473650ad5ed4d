"""Settings of the boundary with a transmission simulator."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridloop.scenario.settings.base import Positive, Settings

Key = Annotated[str, Field(min_length=1)]


class TransmissionSettings(Settings):
    """With this table, the source's voltage comes from [another federate](coupling.md)."""

    voltage_key: Key | None = None
    """The value to subscribe to. Default: `transmission/NAME/voltage`, for the federate NAME."""
    voltage_unit: Literal["pu", "V", "kV"] = "pu"
    """Its unit."""
    voltage_basis: Literal["line_to_line", "line_to_neutral"] | None = None
    """What it is measured across. Needed for `V` and `kV`."""
    base_kv: Positive | None = None
    """For `V` and `kV`: the line-to-line kV that is 1 pu. Default: that of the model's source."""
    power_key: Key | None = None
    """The value to publish. Default: `NAME/power`."""
    power_unit: Literal["VA", "kVA", "MVA"] = "MVA"
    """Its unit."""
    multiplier: float = 1.0
    """The number of feeders that this one stands for. Below 0 makes export positive."""
    iterate: bool = False
    """Whether to exchange values within each step, until the voltage settles."""
    tolerance_pu: Annotated[float, Field(ge=1e-8, le=0.01)] = 1e-6
    """With `iterate`: the voltage has settled when it moves by less than this."""

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        if self.voltage_unit != "pu" and not self.voltage_basis:
            raise ValueError(
                f'a voltage in {self.voltage_unit} needs voltage_basis; add "line_to_line" or '
                '"line_to_neutral"'
            )
        if self.voltage_unit == "pu" and (self.voltage_basis or self.base_kv):
            raise ValueError(
                "voltage_basis and base_kv mean nothing for pu; remove them, or set voltage_unit"
            )
        if not self.multiplier:
            raise ValueError("a multiplier of 0 would publish nothing; give the number of feeders")
        return self
