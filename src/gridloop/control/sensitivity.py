"""How the inverters move the voltages."""

import numpy as np

from gridloop.arrays import Complexes, Floats
from gridloop.network.model import branch_kva
from gridloop.network.powerflow import PowerFlow


def voltage_sensitivity(flow: PowerFlow, load_kva: Complexes, output: Floats) -> Floats:
    """Judged voltages (pu) by inverter output (all kW, then all kvar), about that output."""
    kw, kvar = output.reshape(2, -1)
    s = branch_kva(load_kva, kw, kvar)
    V = flow.solve(s, flow.network.base_case_pu)
    ds = np.pad(np.kron([-1, -1j], np.eye(len(kw))), ((len(load_kva), 0), (0, 0)))
    return flow.magnitude_response(V, flow.response(V, s, ds))
