"""The scenario's inverters inside OpenDSS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.network.grid import GROUND, Network
from gridloop.network.inverters import Inverters
from gridloop.opendss.engine import enabled, name_of
from gridloop.opendss.powers import Powers

# OpenDSS turns an element into an impedance outside this range, so it is made very wide.
_OBEDIENT = {"VMinpu": 0.5, "VMaxpu": 3.0}


def locally_controlled(dss: Any) -> set[str]:
    """The PVSystems that the model's own inverter controls steer."""
    lists = [control.DERList for control in enabled(dss, "InvControl", "ExpControl")]
    every = {name_of(item) for item in dss.PVSystem}
    return {name.lower() for names in lists for name in names or every} & every


class InverterElements:
    """Each inverter is a negative constant-power load: unlike a Generator, a Load can be written
    without rebuilding Y. A site left to the model's inverter controls stays a PVSystem.
    """

    def __init__(
        self, dss: Any, network: Network, inverters: Inverters, native: Mapping[str, Any]
    ) -> None:
        first = len(dss.Load)
        across_pu = np.abs(network.incidence(inverters.pairs) @ network.base_case_pu)
        for number, pair in enumerate(inverters.pairs):
            to_ground = pair[1] == GROUND
            dss.Load.new(
                f"gridloop_inverter_{number}",
                Phases=1,
                Bus1=network.pair_name(pair),
                Conn="wye" if to_ground else "delta",
                kV=across_pu[number] * network.base_v[pair[0]] / 1e3,
                kW=1e-6,
                kvar=0.0,
                Model=1,
                Status="fixed",
                VLowpu=0.4,
                **_OBEDIENT,
            )
        self._native = [(inverters.sites[site], system) for site, system in native.items()]
        self._powers = Powers(dss.Load.batch(idx=first + np.arange(len(inverters))))
        self._as_load = np.full(len(inverters), -1.0)
        if native:
            dss("new xycurve.gridloop_flat npts=2 xarray=[-1e6 1e6] yarray=[1 1]")
        for part, system in self._native:
            self._as_load[part] = 0
            flat = {"EffCurve": "gridloop_flat", "PTCurve": "gridloop_flat"}
            system.edit(Enabled=True, Irradiance=0.0, pctCutIn=0.0, pctCutOut=0.0, **flat)
            system.edit(**_OBEDIENT)

    def write(self, kw: Floats, kvar: Floats) -> None:
        powers = self._powers
        np.multiply(kw, self._as_load, powers.kw)
        np.multiply(kvar, self._as_load, powers.kvar)
        powers.write_kw()
        powers.write_kvar()
        for part, system in self._native:
            system.Irradiance = kw[part].sum() / system.Pmpp

    def delivered_kva(self) -> Complexes:
        """What each inverter really gave in the last solution."""
        kva = -self._powers.drawn_kva()
        for part, system in self._native:
            kva[part] = -system.TotalPowers()[0] / (part.stop - part.start)
        return kva
