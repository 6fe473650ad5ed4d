"""Feedback optimisation: a quadratic programme each step, anchored on the estimate."""

from typing import Any

import numpy as np

from gridloop.arrays import Floats
from gridloop.control.choices import Reach
from gridloop.control.first_order import round_trip
from gridloop.control.margin import Margin
from gridloop.control.programme import Plan, Point, Programme
from gridloop.control.regulators import Regulators
from gridloop.messages import Estimate, SetPoints
from gridloop.network.model import Model
from gridloop.scenario.settings import Scenario

_STALE_PU = 0.03
_TAPER_S = 60.0  # storage eases off over this long, since its charge is not known exactly


class FeedbackQp:
    """Solves the programme at the estimate, with limits tightened by a margin.

    The voltage after a move is the estimate plus the sensitivities times the move, so an error in
    the model changes only the next move, not where the loop settles. The move is counted from the
    estimated output, not from the last order, so a lost or late order is never added twice.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._programme = Programme(model, scenario)
        time, lag_steps = scenario.time, 1 + round_trip(scenario)
        self._settles, self._time_s = scenario.rounds > 1, -1.0
        self._margin = Margin(self._programme.limits.bounds, scenario.controller.risk, lag_steps)
        self._span_s = max(time.step_s * (1 if self._settles else lag_steps), _TAPER_S)
        self._has_loads = bool(model.inverters.is_load.any())
        self._regulators = Regulators()
        self._last: Plan | None = None
        self._linearise(0.0, np.zeros(2 * len(model.inverters)))

    def step(self, time_s: float, estimate: Estimate) -> SetPoints:
        programme, limits = self._programme, self._programme.limits
        output = np.concatenate([estimate.der_kw, estimate.der_kvar])
        latest = self._model.at(estimate.positions)
        switched = latest is not self._model and not latest.is_switched_like(self._model)
        if latest is not self._model and self._last:
            self._regulators.notice(time_s, self._model, latest, programme.A, self._last.slack)
        self._model = latest
        if switched or programme.drift_pu(output) > _STALE_PU:
            self._linearise(time_s, output)

        if time_s != self._time_s:  # the rounds of a step share its time
            self._time_s, self._ramp_from = time_s, self._last.output if self._last else output
            if self._settles:
                self._margin.forget()
        aims = self._margin.tightened(
            limits.quantities(estimate.voltage_pu, estimate.flows),
            limits.spread(estimate.voltage_std_pu, estimate.flows_std),
        )
        self._regulators.release(aims)
        available_kw, charge = estimate.der_available_kw, estimate.der_charge
        reach = programme.choices.reach(available_kw, charge, self._span_s, self._ramp_from)
        plan = programme.solve(Point(output, estimate.voltage_pu, estimate.flows), aims, reach)
        limits.note(plan.quantities)
        self._last = plan

        kw, kvar = plan.output.reshape(2, -1)
        headroom_kw, fall, rise = self._headroom(plan, reach)
        self._margin.expect(plan.quantities - fall, plan.quantities + rise)
        return SetPoints(*self._model.inverters.within_rating(kw + headroom_kw, kvar))

    def figures(self) -> dict[str, Any]:
        return self._programme.limits.figures()

    def _headroom(self, plan: Plan, reach: Reach) -> tuple[Floats, Floats | float, Floats]:
        """Room for sun, wind and demand to grow into, and how far each quantity could then move.

        Without it a cap at the last report would curtail every rise of the sun by one step.
        """
        inverters, count = self._model.inverters, len(self._model.inverters)
        kw = plan.output[:count]
        untouched = np.abs(kw - reach.cheapest[:count]) < 1e-6
        wanted_kw = (inverters.free_kw - kw) * (untouched & ~inverters.is_storage)
        more_kw = np.maximum(wanted_kw, 0)
        rise = self._rise @ more_kw.astype(self._rise.dtype)
        if len(plan.currents):
            D, now = self._programme.D[:, :count], plan.currents
            ends = np.abs([now, now + D @ more_kw, now + D @ (wanted_kw - more_kw)])
            rise = np.concatenate([rise, ends.max(axis=0) - ends[0]])
        needed = (rise / np.maximum(plan.slack[1], 1e-12)).max()
        fall: Floats | float = 0.0
        if self._has_loads:
            fall = np.pad(self._rise @ (more_kw - wanted_kw), (0, len(plan.currents)))
            needed = max(needed, (fall / np.maximum(plan.slack[0], 1e-12)).max())
        share = 1 / max(1.0, float(needed))
        return share * wanted_kw, share * fall, share * rise

    def _linearise(self, time_s: float, output: Floats) -> None:
        self._programme.linearise(self._model, self._model.forecast_kva(time_s), output)
        self._rise = np.maximum(self._programme.A[:, : len(self._model.inverters)], 0)
