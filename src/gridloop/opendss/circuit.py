"""A live OpenDSS circuit: write powers, solve, read voltages."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from altdss import DSSException, SetterFlags

from gridloop.arrays import Complexes, Floats
from gridloop.errors import InputError, PowerFlowDiverged
from gridloop.network.grid import GROUND
from gridloop.network.inverters import Inverters
from gridloop.opendss.extract import extract_network, load_branches
from gridloop.opendss.loading import load_model
from gridloop.scenario.settings.der import DerSettings
from gridloop.scenario.settings.feeder import FeederSettings

_TOLERANCE_PU = 1e-6
_KEEP_Y = SetterFlags.AvoidFullRecalc


class Circuit:
    """The user's model, with its own load models, settled at the scenario's load."""

    def __init__(
        self, settings: FeederSettings, ders: Mapping[str, DerSettings] | None = None
    ) -> None:
        self._dss = dss = load_model(Path(settings.model))
        claimed = {der.element for der in (ders or {}).values()}
        for kind in ("PVSystem", "Generator", "Storage"):
            for item in getattr(dss, kind):
                if item.FullName().lower() in claimed:
                    item.Enabled = False
        self._loads = dss.Load.batch(idx=[i for i, x in enumerate(dss.Load) if x.Enabled])
        self._kw = self._loads.kW.to_array() * settings.load_scale
        self._kvar = self._loads.kvar.to_array() * settings.load_scale
        self._inverters = None
        self._write_loads(1.0)
        dss("set mode=snapshot controlmode=static maxiterations=100 maxcontroliter=100")
        dss.Solution.Tolerance = _TOLERANCE_PU / 1e3
        try:
            self._solve()
        except PowerFlowDiverged as error:
            raise InputError(
                f"{error} at load_scale {settings.load_scale:g}; lower it, or check the model"
            ) from None
        dss("set controlmode=off")
        dss.Solution.Tolerance = _TOLERANCE_PU
        self.network = extract_network(dss)

    def connect(self, inverters: Inverters) -> None:
        """Add the inverters, as negative constant-power loads.

        Unlike a Generator, a Load can be written without rebuilding Y. The wide voltage range
        stops OpenDSS from turning it into an impedance.
        """
        first = len(self._dss.Load)
        for number, pair in enumerate(inverters.pairs):
            to_ground = pair[1] == GROUND
            self._dss.Load.new(
                f"gridloop_inverter_{number}",
                Phases=1,
                Bus1=self.network.pair_name(pair),
                Conn="wye" if to_ground else "delta",
                kV=self.network.base_v[pair[0]] / 1e3 * (1 if to_ground else 3**0.5),
                kW=1e-6,
                kvar=0.0,
                Model=1,
                Status="fixed",
                VMinpu=0.5,
                VLowpu=0.4,
                VMaxpu=3.0,
            )
        if len(inverters):
            self._inverters = self._dss.Load.batch(idx=first + np.arange(len(inverters)))
        self._solve()
        position = {name.lower(): node for node, name in enumerate(self._dss.YNodeOrder())}
        self._order = np.array([position[name] for name in self.network.node_names])

    def solve(self, load_factors: Floats, der_kw: Floats, der_kvar: Floats) -> Complexes:
        """Node voltages, pu, with each load at a multiple of its nominal power."""
        self._write_loads(load_factors)
        if self._inverters is not None:
            self._inverters._set_kW(-der_kw, _KEEP_Y)
            self._inverters._set_kvar(-der_kvar, _KEEP_Y)
        self._solve()
        V: Complexes = self._dss.YNodeVarray()[self._order] / self.network.base_v
        return V

    def delivered_kva(self) -> Complexes:
        """What each inverter really gave in the last solution."""
        if self._inverters is None:
            return np.empty(0, dtype=complex)
        kva: Complexes = -self._inverters.TotalPowers()
        return kva

    def drawn_kva(self) -> Complexes:
        """What each load branch really drew in the last solution. Too slow for every step."""
        volts = np.append(self._dss.YNodeVarray(), 0)
        return np.concatenate([load_branches(load, volts)[1] for load in self._loads])

    def _write_loads(self, factors: Floats | float) -> None:
        if np.ndim(factors):
            factors = np.asarray(factors)[: len(self._kw)]
        self._loads._set_kW(self._kw * factors, _KEEP_Y)
        self._loads._set_kvar(self._kvar * factors, _KEEP_Y)

    def _solve(self) -> None:
        try:
            self._dss.Solution.Solve()
        except DSSException as error:
            raise PowerFlowDiverged(f"OpenDSS failed: {error.args[-1]}") from None
        if not self._dss.Solution.Converged:
            raise PowerFlowDiverged("OpenDSS's power flow did not converge")
