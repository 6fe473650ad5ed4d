"""Settings that say how to read a file of available power."""

from gridloop.scenario.settings.base import (
    FilePath,
    Positive,
    Settings,
)


class ProfileSettings(Settings):
    profile: FilePath | None = None
    """A file of available power, scaled to peak at `kw`. Default: seeded synthetic weather."""
    profile_column: str | None = None
    """The column to read, where the file has several."""
    profile_step_s: Positive | None = None
    """The time between rows, for a file that has no times."""
