"""Proposes a first scenario for a model: its load, limits, resources and sensors."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from gridloop.arrays import Floats
from gridloop.errors import InputError, PowerFlowDiverged, Problems
from gridloop.network.grid import Network
from gridloop.network.layout import far_ends, find_head
from gridloop.network.powerflow import PowerFlow
from gridloop.opendss.circuit import Circuit
from gridloop.opendss.resources import read_resources
from gridloop.plant.loads import load_factors
from gridloop.scenario.settings import Scenario, TimeSettings
from gridloop.scenario.settings.controller import ControllerSettings
from gridloop.scenario.settings.der import DerSettings
from gridloop.scenario.settings.feeder import FeederSettings
from gridloop.scenario.settings.telemetry import SensorSettings
from gridloop.studies.starter.sample_solar import full_output_pu, sample_solar

log = logging.getLogger(__name__)

USUAL_LIMITS_PU = (ControllerSettings().v_min_pu, ControllerSettings().v_max_pu)
_WIDEST_PU = (0.90, 1.08)  # a feeder that its loads swing further is studied at a lighter load
_NO_BETTER_PU = 0.01
_LOAD_SCALES = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_DRAWS = 200
_DRAW_STEP_S = 1e5  # so far apart that the draws are independent
_SIGMAS = 3.5  # the margin that `qp` keeps, by default, at a node that no sensor sees
_SPARE_PU = 0.003
_VOLTAGE_SENSORS = 4
_SAMPLE_SITES = 3


@dataclass(frozen=True)
class Proposal:
    network: Network
    load_scale: float
    swing_pu: tuple[float, float]  # how far the loads alone move the voltages
    limits_pu: tuple[float, float]
    ders: dict[str, DerSettings]
    highest_pu: float | None  # with every site at full output; None if that has no solution
    sensors: dict[str, SensorSettings]

    @property
    def is_sample(self) -> bool:
        return all(der.element is None for der in self.ders.values())


def propose(master: Path) -> Proposal:
    own = read_resources(master)
    load_scale, network, (lowest, highest) = _bearable_load(master, own)
    limits = (
        min(USUAL_LIMITS_PU[0], math.floor(100 * (lowest - _SPARE_PU)) / 100),
        max(USUAL_LIMITS_PU[1], math.ceil(100 * (highest + _SPARE_PU)) / 100),
    )
    if limits[0] <= 0 or limits[1] > 1.5:
        raise InputError(
            f"the model's voltages run from {lowest:.2f} to {highest:.2f} pu; check its "
            '"Set VoltageBases=[...]" and its transformers\' kV'
        )
    head = find_head(network)
    ends = far_ends(network, head, _VOLTAGE_SENSORS)
    if sites := _connected(network, own):
        ders = dict(zip(_keys(str(s.element).partition(".")[2] for s in sites), sites, strict=True))
        largest = max(sites, key=lambda site: site.kw).bus.partition(".")[0]
        ends = list(dict.fromkeys([*ends, largest]))
    else:
        sites = sample_solar(network, ends[:_SAMPLE_SITES], limits, load_scale)
        ders = dict(zip(_keys(f"sample_{site.bus}" for site in sites), sites, strict=True))

    sensors = {
        "head": SensorSettings(kind="current_phasor", element=head.element, terminal=head.terminal)
    }
    for key, bus in zip(_keys(f"v_{bus}" for bus in ends), ends, strict=True):
        sensors[key] = SensorSettings(kind="voltage_magnitude", bus=bus, sigma=0.005)
    sunny = full_output_pu(network, sites)
    peak = None if sunny is None else float(sunny.max())
    return Proposal(network, load_scale, (lowest, highest), limits, ders, peak, sensors)


def _bearable_load(
    master: Path, own: list[DerSettings]
) -> tuple[float, Network, tuple[float, float]]:
    """The heaviest load, up to the model's own, whose swings leave the voltage in a sane band."""
    tried = []
    for scale in _LOAD_SCALES:
        feeder = FeederSettings(model=str(master), load_scale=scale)
        network = _settled(feeder, own)
        if network is None:
            continue
        if not network.loads.nominal_kva.any():
            raise InputError(
                f"{master} has no load that draws power; give the feeder's master file"
            )
        try:
            swing = _swing_pu(network, feeder)
        except PowerFlowDiverged:
            continue
        excess_pu = max(_WIDEST_PU[0] - swing[0], swing[1] - _WIDEST_PU[1]) + _SPARE_PU
        if excess_pu <= 0:
            return scale, network, swing
        tried.append((excess_pu, (scale, network, swing)))
    if not tried:
        raise InputError(f"{master} has no power flow even at a tenth of its load; check the model")
    # No load is light enough, so shed only as much as helps.
    least_pu = min(excess_pu for excess_pu, _ in tried)
    return next(found for excess_pu, found in tried if excess_pu <= least_pu + _NO_BETTER_PU)


def _settled(feeder: FeederSettings, own: list[DerSettings]) -> Network | None:
    """The network without its resources, or None if OpenDSS finds no solution at this load."""
    muted = logging.root.manager.disable
    logging.disable(logging.WARNING)  # the model's were shown when it was first read
    try:
        return Circuit(feeder, {str(site.element): site for site in own}).network
    except InputError as error:
        if isinstance(error.__context__, PowerFlowDiverged):
            return None
        raise
    finally:
        logging.disable(muted)


def _swing_pu(network: Network, feeder: FeederSettings) -> tuple[float, float]:
    """The lowest and highest voltage to expect under the default synthetic loads."""
    time = TimeSettings(step_s=_DRAW_STEP_S, duration_s=_DRAWS * _DRAW_STEP_S)
    loads = network.loads
    draws = load_factors(Scenario(feeder=feeder, time=time, seed=0), loads.names, Problems())
    flow = PowerFlow(network, loads.pairs)
    voltages: Floats = np.array(
        [
            network.judged_pu(flow.solve(loads.nominal_kva * x[loads.owner], network.base_case_pu))
            for x in islice(draws, _DRAWS)
        ]
    )
    mean, reach = voltages.mean(axis=0), _SIGMAS * voltages.std(axis=0)
    return min(voltages.min(), (mean - reach).min()), max(voltages.max(), (mean + reach).max())


def _connected(network: Network, sites: list[DerSettings]) -> list[DerSettings]:
    """The sites that have a voltage, each on its live phases."""
    kept = []
    for site in sites:
        bus, *phases = site.bus.split(".")
        live = {network.node_names[n].partition(".")[2]: n for n in network.buses.get(bus, [])}
        phases = [phase for phase in phases if phase in live]
        if network.pairs_across([live[phase] for phase in phases]):
            kept.append(site.model_copy(update={"bus": ".".join([bus, *phases])}))
        else:
            log.warning("%s has no voltage at %s, so it is not made a site", site.element, site.bus)
    return kept


def _keys(names: Iterable[str]) -> list[str]:
    """Distinct names that need no quotes, in the file or after --set."""
    keys: dict[str, None] = {}
    for name in names:
        letters = unicodedata.normalize("NFKD", name.casefold())
        key = plain = re.sub(r"[^a-z0-9_-]", "_", re.sub("[\u0300-\u036f]", "", letters))
        copy = 1
        while key in keys:
            copy += 1
            key = f"{plain}_{copy}"
        keys[key] = None
    return list(keys)
