"""The scenario's resources, as single-phase inverters placed on the network."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridloop.arrays import Floats, Ints
from gridloop.errors import InputError, Problems
from gridloop.network.grid import Network, Pair
from gridloop.scenario.settings.der import DerSettings


@dataclass(frozen=True)
class Inverters:
    """Every array is by inverter; a site's inverters are adjacent."""

    names: list[str]  # "pv49.1"
    pairs: list[Pair]
    sites: dict[str, slice]
    site_of: Ints
    kw: Floats
    kvar: Floats
    kva: Floats
    sigma: Floats

    def __len__(self) -> int:
        return len(self.names)

    def within_rating(self, kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        """What the inverters give when asked for these powers. Reactive power has priority."""
        kvar = np.minimum(np.maximum(kvar, -self.kvar), self.kvar)
        room_kw = np.minimum(self.kw, np.sqrt(self.kva**2 - kvar**2))
        return np.minimum(np.maximum(kw, 0.0), room_kw), kvar


def place_inverters(
    network: Network, ders: Mapping[str, DerSettings], problems: Problems
) -> Inverters:
    names: list[str] = []
    pairs: list[Pair] = []
    sites: dict[str, slice] = {}
    for site, der in ders.items():
        with problems.at(f"der.{site}.bus"):
            across = network.pairs_across(network.nodes_at(der.bus))
            if not across:
                raise InputError(f'"{der.bus}" has no ground to connect to; name two phases')
            sites[site] = slice(len(pairs), len(pairs) + len(across))
            pairs += across
            names += [f"{site}.{network.pair_name(pair).partition('.')[2]}" for pair in across]

    placed = [ders[site] for site in sites]
    counts = np.array([part.stop - part.start for part in sites.values()], dtype=int)

    def shared(totals: list[float]) -> Floats:
        return np.repeat(np.array(totals) / counts, counts)

    return Inverters(
        names=names,
        pairs=pairs,
        sites=sites,
        site_of=np.repeat(np.arange(len(sites)), counts),
        kw=shared([der.kw for der in placed]),
        kvar=shared([min(der.kvar, der.rated_kva) for der in placed]),
        kva=shared([der.rated_kva for der in placed]),
        sigma=np.repeat([der.sigma for der in placed], counts),
    )
