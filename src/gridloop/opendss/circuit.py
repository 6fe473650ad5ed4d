"""A live OpenDSS circuit: write powers, solve, read voltages."""

import logging
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from altdss import DSSException

from gridloop.arrays import Complexes, Floats
from gridloop.collector import collector_paused
from gridloop.errors import InputError, PowerFlowDiverged, Problems, suggest
from gridloop.network.inverters import Inverters
from gridloop.opendss.devices import Switchgear
from gridloop.opendss.engine import enabled, name_of
from gridloop.opendss.extract import RESOURCES, extract_network, load_branches
from gridloop.opendss.head_start import HeadStart
from gridloop.opendss.inverters import InverterElements, locally_controlled
from gridloop.opendss.loading import load_model
from gridloop.opendss.powers import Powers
from gridloop.opendss.shapes import FLAT, ShapeReader, ShapeUse
from gridloop.opendss.voltages import Voltages
from gridloop.scenario.settings.der import DerSettings
from gridloop.scenario.settings.feeder import FeederSettings

log = logging.getLogger(__name__)

_TOLERANCE_PU = 1e-6
_CONTROLS_DID_NOT_SETTLE = 485  # OpenDSS's error number
_PROTECTION = ("Fuse", "Recloser", "Relay")


class Circuit:
    """The user's model, with its own load models, settled at the scenario's load.

    `ders` take over the elements that they name. `switched` are the branches that will be moved.
    """

    @collector_paused()
    def __init__(
        self,
        settings: FeederSettings,
        ders: Mapping[str, DerSettings] | None = None,
        switched: Iterable[str] = (),
    ) -> None:
        self._dss = dss = load_model(Path(settings.model))
        self._active = settings.controls == "active"
        self._resources = {name_of(item): item for item in enabled(dss, *RESOURCES)}
        self._locally_controlled = locally_controlled(dss)
        self._claims = {site: der.element for site, der in (ders or {}).items() if der.element}
        claimed = [self._resources[n] for n in self._claims.values() if n in self._resources]
        for item in claimed + enabled(dss, *_PROTECTION):
            item.Enabled = False
        self.switchgear = Switchgear(dss, switched, self._active)

        self._loads = dss.Load.batch(idx=[i for i, x in enumerate(dss.Load) if x.Enabled])
        self._powers = Powers(self._loads)
        self._kw = self._loads.kW.to_array() * settings.load_scale
        self._kvar = self._loads.kvar.to_array() * settings.load_scale
        self._have_power_factors = bool(self._kw[self._kvar != 0].all())
        self._inverters: InverterElements | None = None
        self._warned, self._written = False, b""
        self._write_loads(np.ones((2, len(self._loads))))
        dss("set mode=snapshot controlmode=static maxiterations=3000 maxcontroliter=200")
        dss.Solution.Tolerance = _TOLERANCE_PU
        try:
            self._solve()
            dss("set controlmode=off")
            self.devices = self.switchgear.describe()
            dss.Solution.Tolerance = _TOLERANCE_PU / 1e3  # for the model that is taken from it
            self._solve()
        except PowerFlowDiverged as error:
            raise InputError(
                f"{error} at load_scale {settings.load_scale:g}; lower it, or check the model"
            ) from None
        self.network = extract_network(dss)
        dss.Solution.Tolerance = _TOLERANCE_PU
        self._sources = [(source, source.pu) for source in enabled(dss, "Vsource")]

    @property
    def load_kw(self) -> list[float]:
        """Each Load element's power at a factor of 1."""
        return list(self._kw)

    def coordinates(self) -> dict[str, tuple[float, float]]:
        """Of the buses that the model gives any."""
        given = {bus.Name.lower(): (bus.X, bus.Y) for bus in self._dss.Bus if bus.CoordDefined}
        return {bus: at for bus, at in given.items() if all(map(math.isfinite, at))}

    def check_claims(self, problems: Problems) -> None:
        owners: dict[str, str] = {}
        for site, name in self._claims.items():
            if name not in self._resources:
                remedy = suggest(name, self._resources)
                problems.add(f'der.{site}.element: no resource "{name}" in this feeder; {remedy}')
            elif owners.setdefault(name, site) != site:
                problems.add(f'der.{site}.element: der.{owners[name]} has "{name}"; keep one')

    def load_shapes(self) -> list[ShapeUse]:
        """By the network's loads."""
        reader = ShapeReader()
        return [reader.use_by(load) for load in self._loads]

    def site_shape(self, site: str) -> ShapeUse:
        """The shape of the element that a site took over, as a share of that element's rating."""
        item = self._resources.get(self._claims.get(site, ""))
        if item is None:
            return ShapeUse(FLAT)
        shape, (scale, _) = ShapeReader().use_by(item)
        return ShapeUse(shape, (scale * getattr(item, "Irradiance", 1.0), 0.0))

    def locally_steered(self) -> dict[str, Any]:
        """By site, the elements that the model's inverter controls steer if no controller does."""
        return {
            site: self._resources[name]
            for site, name in self._claims.items()
            if self._active and name in self._locally_controlled
        }

    def connect(self, inverters: Inverters, step_s: float = 1.0, steered: bool = True) -> None:
        """Add the inverters and start the clock. `steered` says that a controller sets them."""
        local = self.locally_steered()
        if local and steered:
            log.warning(
                "The controller replaces the model's inverter controls at %s. To keep them, use "
                'controller.kind = "none", or remove those sites from the scenario.',
                ", ".join(local),
            )
        if len(inverters):
            native = {} if steered else local
            self._inverters = InverterElements(self._dss, self.network, inverters, native)
        self._solve()
        self._voltages = Voltages(self._dss, self.network)
        self._V = self._voltages.read()
        self._head_start: HeadStart | None
        self._head_start = HeadStart(self.network, self._loads, inverters.pairs, self._voltages)
        self._dss.Solution.MinIterations = 1
        if self._active:
            # Within a step longer than every delay, the real controls would have finished.
            delays = [c.Delay for c in enabled(self._dss, "RegControl", "CapControl")]
            mode = "static" if step_s > 2 * max(delays, default=np.inf) else "time"
            self._dss(f"set controlmode={mode} stepsize={step_s!r}s")

    def move(self, element: str, closed: bool) -> None:
        self.switchgear.move(element, None if closed else 0)
        self._head_start = None  # its network is no longer this one

    def set_source_voltage(self, voltage_pu: float) -> float:
        """Move every source in step with the first. Returns the factor on their first voltages."""
        factor = voltage_pu / float(self._sources[0][1])
        for source, first_pu in self._sources:
            source.pu = first_pu * factor
        return factor

    def solve(
        self, load_factors: Floats, der_kw: Floats, der_kvar: Floats, time_s: float = 0.0
    ) -> Complexes:
        """Node voltages, pu. The factors on the loads are one row, or one for kW and for kvar."""
        if not self._active:
            return self.try_out(load_factors, der_kw, der_kvar)
        self._prepare(load_factors, der_kw, der_kvar)
        solution = self._dss.Solution
        solution.Hour, solution.Seconds = int(time_s // 3600), time_s % 3600
        self._solve()
        self._V = self._voltages.read()
        return self._V

    def end_step(self) -> None:
        if self._active:
            self._dss.Solution.Cleanup()

    def try_out(self, load_factors: Floats, der_kw: Floats, der_kvar: Floats) -> Complexes:
        """As `solve`, but no control acts and no time passes."""
        self._prepare(load_factors, der_kw, der_kvar)
        self._dss.Solution.SolveNoControl()
        if not self._dss.Solution.Converged:
            raise PowerFlowDiverged("OpenDSS's power flow did not converge")
        self._V = self._voltages.read()
        return self._V

    def delivered_kva(self) -> Complexes:
        """What each inverter really gave in the last solution."""
        return self._inverters.delivered_kva() if self._inverters else np.empty(0, dtype=complex)

    def load_kva(self) -> Complexes:
        """What each load element really drew in the last solution, all phases together."""
        return self._powers.drawn_kva()

    def load_branch_kva(self) -> Complexes:
        """What each load branch really drew in the last solution. Too slow for every step."""
        volts = np.append(self._dss.YNodeVarray(), 0)
        items = [*self._loads, *enabled(self._dss, *RESOURCES)]
        return np.concatenate([load_branches(x, volts, self.network.loads.stars)[1] for x in items])

    def _prepare(self, load_factors: Floats, der_kw: Floats, der_kvar: Floats) -> None:
        self._write_loads(load_factors)
        if self._inverters:
            self._inverters.write(der_kw, der_kvar)
        if self._head_start:
            self._head_start.give(self._V, self._powers.kw, self._powers.kvar, der_kw, der_kvar)

    def _write_loads(self, factors: Floats) -> None:
        """Under one row of factors each kvar follows its kW, unless a load has only kvar."""
        if (written := factors.tobytes()) == self._written:  # as in a step's later rounds
            return
        self._written = written
        powers, count, alike = self._powers, len(self._kw), factors.ndim == 1
        np.multiply(self._kw, factors[:count] if alike else factors[0, :count], powers.kw)
        np.multiply(self._kvar, factors[:count] if alike else factors[1, :count], powers.kvar)
        powers.write_kw()
        if not (alike and self._have_power_factors):
            powers.write_kvar()

    def _solve(self) -> None:
        try:
            self._dss.Solution.Solve()
        except DSSException as error:
            if error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                raise PowerFlowDiverged(f"OpenDSS failed: {error.args[-1]}") from None
            if not self._warned:
                log.warning("The model's controls hunt, and were stopped; widen their bands.")
            self._warned = True
            self._dss.Solution.SolveNoControl()
        if not self._dss.Solution.Converged:
            raise PowerFlowDiverged("OpenDSS's power flow did not converge")
