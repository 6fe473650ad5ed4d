"""Takes daylight-saving changes out of local times."""

import numpy as np
import pandas as pd

from gridloop.arrays import Floats
from gridloop.scenario.series.source import Source
from gridloop.scenario.series.stamps import DAY_S, epoch_seconds

# One zone for each widespread rule of when the clocks change.
_RULES = [
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
]


def steady_seconds(local_s: Floats, lines: pd.Index, source: Source, notes: list[str]) -> Floats:
    """Times in UTC if the zone is given; else on the clock of the first row, without its jumps."""
    if zone := source.format.time_zone:
        utc_s = _to_utc(local_s, zone)
        if np.isnan(utc_s).any():
            problem = f"the clocks skip this time in {zone}; check the time zone, or use UTC"
            raise source.error(problem, lines[np.isnan(utc_s)][0])
        return utc_s
    steps = np.diff(local_s)
    if not (steps > 0).any():
        return local_s
    usual = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    if usual > 3600 or not (jumps := _jumps(local_s, usual)):
        return local_s
    for zone in _RULES:
        utc_s = _to_utc(local_s, zone)
        if np.isfinite(utc_s).all() and _jumps(utc_s, usual) < jumps:
            notes.append(
                f"the times jump by an hour when the clocks change in {zone}, which is taken as "
                f"daylight saving; if it is not, {source.hint('time_zone', 'UTC')}"
            )
            steady_s: Floats = utc_s + (local_s[0] - utc_s[0])
            return steady_s
    return local_s


def _jumps(seconds: Floats, usual_s: float) -> int:
    return int((np.abs(np.abs(np.diff(seconds) - usual_s) - 3600) < 900).sum())


def _to_utc(local_s: Floats, zone: str) -> Floats:
    """In the hour that comes twice, rows are in summer time until the clock steps back."""
    moments = pd.Series(pd.to_datetime(np.round(local_s * 1e6).astype("int64"), unit="us"))

    def convert(summer: bool) -> Floats:
        zoned = moments.dt.tz_localize(zone, np.full(len(moments), summer), nonexistent="NaT")
        return epoch_seconds(zoned.dt.tz_convert(None))

    early, late = convert(True), convert(False)
    steps = np.diff(local_s, prepend=-np.inf)
    rows_share_times = (steps == 0).mean() > 0.4
    back = (steps < 0) if rows_share_times or (steps[early != late] < 0).any() else (steps <= 0)
    again = pd.Series(back & (early != late)).groupby(local_s // DAY_S).cummax()
    return np.where(again, late, early)
