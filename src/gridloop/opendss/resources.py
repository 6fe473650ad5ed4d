"""Reads a model's own PVSystem, Generator and Storage elements as sites."""

import logging
from pathlib import Path
from typing import Any, Literal

from gridloop.opendss.engine import name_of
from gridloop.opendss.loading import load_model
from gridloop.scenario.settings.der import DerSettings

log = logging.getLogger(__name__)

_KINDS: dict[str, Literal["solar", "generator", "storage"]] = {
    "PVSystem": "solar",
    "Generator": "generator",
    "Storage": "storage",
}


def read_resources(master: Path) -> list[DerSettings]:
    """A site for each enabled element. `bus` lists every node it touches, a neutral included."""
    dss = load_model(master)
    sites = []
    for dss_class, kind in _KINDS.items():
        for item in getattr(dss, dss_class):
            if not item.Enabled:
                continue
            element = name_of(item)
            kw, kvar, kva = _ratings(kind, item)
            nodes = [str(node) for node in item.NodeOrder() if node]
            if kw <= 0 or not nodes:
                log.warning("%s has no rated power or no phase, so it is not made a site", element)
                continue
            bus = ".".join([item.Bus1.partition(".")[0], *nodes])
            if (
                kind == "storage"
                and min(item.kWhRated, item.pctEffCharge, item.pctEffDischarge) <= 0
            ):
                log.warning("%s can store nothing, so it is not made a site", element)
                continue
            store = _store(item) if kind == "storage" else {}
            sites.append(
                DerSettings(kind=kind, element=element, bus=bus, kw=kw, kvar=kvar, kva=kva, **store)
            )
    return sites


def _store(item: Any) -> dict[str, Any]:
    shares = {
        "efficiency": item.pctEffCharge * item.pctEffDischarge / 1e4,
        "initial_charge": item.kWhStored / item.kWhRated,
        "min_charge": item.pctReserve / 100,
    }
    return {"kwh": item.kWhRated} | {key: min(max(x, 0.0), 1.0) for key, x in shares.items()}


def _ratings(kind: str, item: Any) -> tuple[float, float, float]:
    """kW, the kvar that it can both give and take, and kVA."""
    if kind == "generator":
        # In a power flow OpenDSS does not hold a generator to its kVA.
        kw, kva = item.kW, max(item.kVA, item.kW)
        kvar = min(abs(item.Maxkvar), abs(item.Minkvar))
    else:
        kva = item.kVA
        kw = min(item.Pmpp * item.pctPmpp / 100 if kind == "solar" else item.kWRated, kva)
        kvar = min(abs(item.kvarMax), abs(item.kvarMaxAbs))
    return kw, min(kvar, kva), kva
