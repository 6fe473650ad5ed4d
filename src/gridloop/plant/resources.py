"""What the resources do with their set-points, and without them."""

import numpy as np

from gridloop.arrays import Floats
from gridloop.messages import Packet
from gridloop.network.inverters import Inverters
from gridloop.plant.local import curve_set_points
from gridloop.scenario.settings import Scenario

_ROUNDING = 1e-6  # of the rating


class Resources:
    """Until it hears otherwise, each inverter is left to itself at unity power factor.

    Set-points and outputs are kW and kvar, (2, inverters).
    """

    def __init__(self, inverters: Inverters, scenario: Scenario) -> None:
        self._inverters = inverters
        self._step_s = step_s = scenario.time.step_s
        self._sites = {f"der.{name}": part for name, part in inverters.sites.items()}
        self.orders = np.array([inverters.free_kw, np.zeros(len(inverters))])
        self.online = np.ones(len(inverters))
        self.charge = inverters.initial_charge
        self.clipped = 0  # packets that asked for more than a rating
        self.fallback_steps = 0
        self._ramp = step_s * np.array([inverters.ramp_kw_per_s, inverters.ramp_kvar_per_s])
        self._ramps = bool(np.isfinite(self._ramp).any())

        self._curves = curves = scenario.volt_var
        responses_s = np.array([[curves.watt_response_s], [curves.response_s]])
        self._lag = 0.1 ** (step_s / np.maximum(responses_s, 1e-12))
        self._ramp_down = (
            step_s / scenario.fallback.ramp_s * np.array([inverters.kw, inverters.kvar])
        )
        self._listens, self._patience = scenario.controller.sends_orders, scenario.fallback_rounds
        always_local = scenario.controller.kind == "volt_var"
        self._alone_kind = "volt_var" if always_local else scenario.fallback.kind
        self._alone = np.full(len(inverters), always_local)
        self._any_alone = bool(self._alone.any())
        self._unheard = np.full(len(inverters), -1)  # no order can arrive in the first round

        self._set_points = self._last_set_points = self.orders
        self.last: Floats | None = None

    @property
    def follows_voltage(self) -> bool:
        """Whether any inverter is on its local curves."""
        return self._any_alone and self._alone_kind == "volt_var"

    def hear(self, packets: list[Packet]) -> None:
        """Take in one round's orders."""
        inverters, asked = self._inverters, self.orders.copy()
        self._unheard += 1
        for packet in packets:
            site = self._sites[packet.device]
            asked[:, site], self._unheard[site] = packet.values.reshape(2, -1), 0
        self.orders = asked
        if self._listens:
            self._alone = self._unheard >= self._patience
            self._any_alone = bool(self._alone.any())
        if packets:
            beyond = np.abs(asked - inverters.within_rating(*asked)) > _ROUNDING * inverters.kva
            if beyond.any():
                self.clipped += sum(bool(beyond[:, self._sites[p.device]].any()) for p in packets)

    def output(self, available_kw: Floats, v_pu: Floats | None = None) -> Floats:
        """What they would give in this step. `v_pu` is needed while any follows its voltage."""
        inverters, last = self._inverters, self.last
        self._set_points = self.orders
        if self._any_alone:
            self._set_points = np.where(self._alone, self._own_set_points(v_pu), self.orders)
        low, high = inverters.kw_range(available_kw, self.charge, self._step_s)
        cap_kw, kvar = inverters.in_balance(self._set_points)
        kw, kvar = inverters.within_rating(np.minimum(np.maximum(cap_kw, low), high), kvar)
        if self._ramps and last is not None:
            kw, kvar = np.clip([kw, kvar], last - self._ramp, last + self._ramp)
            kw, kvar = inverters.within_rating(np.clip(kw, low, high), kvar)
        output: Floats = np.array([kw, kvar]) * self.online
        return output

    def advance(self, output: Floats) -> None:
        """End a step in which they gave this."""
        self.last, self._last_set_points = output, self._set_points
        self.fallback_steps += self._listens and self._any_alone
        if self._inverters.has_storage:
            self.charge = self._inverters.charge_after(self.charge, output[0], self._step_s)

    def _own_set_points(self, v_pu: Floats | None) -> Floats:
        inverters, last = self._inverters, self.last
        if self._alone_kind == "volt_var":
            assert v_pu is not None
            aim = curve_set_points(self._curves, inverters, v_pu)
            if last is None:
                return aim
            before = np.array(inverters.within_rating(*self._last_set_points))
            lagging: Floats = aim + self._lag * (before - aim)
            return lagging
        if self._alone_kind == "hold" or last is None:
            return self.orders
        rest = np.array([np.minimum(inverters.free_kw, 0), np.zeros(len(inverters))])
        falling: Floats = np.clip(rest, last - self._ramp_down, last + self._ramp_down)
        return falling
