"""What the resources do with their set-points: ratings, ramps and stored energy."""

import numpy as np

from gridloop.arrays import Floats
from gridloop.messages import Packet
from gridloop.network.inverters import Inverters

_ROUNDING = 1e-6  # of the rating


class Resources:
    """Until it hears otherwise, each inverter is left to itself at unity power factor."""

    def __init__(self, inverters: Inverters, step_s: float) -> None:
        self._inverters = inverters
        self._step_s = step_s
        self._sites = {f"der.{name}": part for name, part in inverters.sites.items()}
        self.set_points = np.array([inverters.free_kw, np.zeros(len(inverters))])
        self.online = np.ones(len(inverters))
        self.charge = inverters.initial_charge
        self.clipped = 0  # packets that asked for more than a rating
        self._ramp = step_s * np.array([inverters.ramp_kw_per_s, inverters.ramp_kvar_per_s])
        self._ramps = bool(np.isfinite(self._ramp).any())
        self.last: Floats | None = None

    def hear(self, packets: list[Packet]) -> None:
        if not packets:
            return
        inverters, asked = self._inverters, self.set_points
        for packet in packets:
            asked[:, self._sites[packet.device]] = packet.values.reshape(2, -1)
        beyond = np.abs(asked - inverters.within_rating(*asked)) > _ROUNDING * inverters.kva
        if beyond.any():
            self.clipped += sum(bool(beyond[:, self._sites[p.device]].any()) for p in packets)

    def output(self, set_points: Floats, available_kw: Floats) -> tuple[Floats, Floats]:
        """The kW and kvar that these set-points, (2, inverters), would give in this step."""
        inverters = self._inverters
        low, high = inverters.kw_range(available_kw, self.charge, self._step_s)
        cap_kw, kvar = inverters.in_balance(set_points)
        kw, kvar = inverters.within_rating(np.minimum(np.maximum(cap_kw, low), high), kvar)
        if self._ramps and self.last is not None:
            kw, kvar = np.clip([kw, kvar], self.last - self._ramp, self.last + self._ramp)
            kw, kvar = inverters.within_rating(np.clip(kw, low, high), kvar)
        return kw * self.online, kvar * self.online

    def advance(self, output: Floats) -> None:
        """End a step in which the inverters gave this kW and kvar, (2, inverters)."""
        self.last = output
        if self._inverters.has_storage:
            self.charge = self._inverters.charge_after(self.charge, output[0], self._step_s)
