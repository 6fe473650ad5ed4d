"""How much of a run is kept."""

from typing import Annotated, Literal

from pydantic import Field

from gridloop.scenario.settings.base import DssName, Settings

_Table = Literal[
    "estimate_pu",
    "estimate_std_pu",
    "der_kw",
    "der_kvar",
    "der_available_kw",
    "der_charge",
    "positions",
    "links",
    "totals",
]


class RecordSettings(Settings):
    """How much of a long run is [kept](results.md#recording-less). The summary is the same."""

    every_steps: Annotated[int, Field(ge=1)] = 1
    """The tables by node get one row in so many steps. The others are small, and get them all."""
    nodes: Annotated[list[DssName], Field(min_length=1)] | None = None
    """The nodes, such as `"83.1"`, or whole buses, that the tables by node hold. Default: all."""
    omit: list[_Table] = Field(default=[])
    """Tables to leave out, such as `["estimate_std_pu", "links"]`. `voltage_pu` always stays."""

    @property
    def keeps_all(self) -> bool:
        return self.every_steps == 1 and not (self.nodes or self.omit)
