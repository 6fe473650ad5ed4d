"""Settings of the feeder, its loads and its resources."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridloop.scenario.settings.base import (
    DssName,
    FilePath,
    NonNegative,
    Positive,
    Settings,
    Share,
)


class FeederSettings(Settings):
    """The OpenDSS model that is the ground truth."""

    model: FilePath
    """The master file."""
    load_scale: NonNegative = 1.0
    """Multiplies every load's nominal power."""
    controls: Literal["frozen"] = "frozen"
    """`frozen`: taps and capacitors settle once, with no added generation, and then stay."""


class LoadSettings(Settings):
    """How the loads move around their nominal power."""

    source: Literal["synthetic", "files"] = "synthetic"
    """`synthetic`: a seeded random process. `files`: seeded excerpts of measured households."""
    forecast_sigma: Annotated[float, Field(gt=0, le=10)] = 0.5
    """The forecast's error as the estimator is told it, as a share of each load."""
    households: Annotated[int, Field(ge=1, le=1000)] = 8
    """Households behind each load. More of them make a smoother load."""
    files: list[FilePath] = Field(default=[])
    """With `files`: one file a household. `*` and `?` match several."""
    column: str | None = None
    """With `files`: the column to read, where a file has several."""

    @model_validator(mode="after")
    def _files_are_given(self) -> Self:
        if self.source == "files" and not self.files:
            raise ValueError('source is "files" but none is named; add files = ["houses/*.csv"]')
        return self


class DerSettings(Settings):
    """A site of distributed generation: one inverter on each phase, set separately."""

    kind: Literal["solar", "wind"]
    """What drives it."""
    bus: DssName
    """Its bus, such as `"49"`, or some phases of one, such as `"49.1"`."""
    kw: Positive
    """The site's rated power."""
    kvar: NonNegative = 0.0
    """The most reactive power that the site can give or take."""
    kva: Positive | None = None
    """The site's apparent-power rating. Default: √(kw² + kvar²)."""
    profile: FilePath | None = None
    """A file of available power, scaled to peak at `kw`. Default: seeded synthetic weather."""
    profile_column: str | None = None
    """The column to read, where the file has several."""
    profile_step_s: Positive | None = None
    """The time between rows, for a file that has no times."""
    sigma: Share = 0.01
    """Noise on the site's reports, as a share of the reading."""

    @property
    def rated_kva(self) -> float:
        return self.kva or math.hypot(self.kw, self.kvar)
