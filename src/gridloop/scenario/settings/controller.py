"""Settings of the controller."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridloop.scenario.settings.base import Positive, Settings


class ControllerSettings(Settings):
    """How the resources are steered, and the limits by which a run is judged."""

    kind: Literal["qp", "gradient", "none"] = "qp"
    """The method."""
    v_min_pu: Annotated[float, Field(gt=0, le=2)] = 0.95
    """The lowest voltage allowed."""
    v_max_pu: Annotated[float, Field(gt=0, le=2)] = 1.05
    """The highest voltage allowed."""
    risk: Annotated[float, Field(gt=0, le=0.5)] = 0.005
    """`qp`: the accepted chance that a limit is broken in a step. Less risk is a wider margin."""
    base_kva: Positive = 1000.0
    """`gradient`: the power base of the cost, for each inverter."""
    step_size: Positive | None = None
    """`gradient`: the descent rate ε. Default: 1/L, from the feeder's sensitivities."""

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(
                f"v_min_pu ({self.v_min_pu}) is not below v_max_pu ({self.v_max_pu}); "
                "leave a band between them"
            )
        return self
