"""Learns how restless the loads are, from the filter's own innovations."""

import math
from collections.abc import Callable

import numpy as np

from gridloop.arrays import Bools, Floats
from gridloop.compiled import compiled
from gridloop.estimation.shared.basis import Basis
from gridloop.estimation.shared.load_state import Expectation
from gridloop.estimation.shared.prior import TIME_CONSTANT_S

_MEMORY_STEPS = 1500
_REVIEW_STEPS = 10
# A channel that sees a few loads says little of the rest, however well it sees them: loads differ,
# and each moves in rare jumps. These are that extra variance, for a channel that sees one load.
_ONE_LOAD_RATE_DOUBT = 300.0
_ONE_LOAD_SIZE_DOUBT = 12.0
_WILDEST = 80.0  # squared innovations beyond this many variances are events, not restlessness
# A reading whose doubt is mostly the inverters' says nothing of the loads: clouds come in jumps,
# and on all of a site's phases at once.
_MOSTLY, _PHASES = 0.85, 3
_FIRST_GUESS_WEIGHT = 2.0
_RATE_EVIDENCE_WEIGHT = 3.0
_VARIANCE_RANGE = (1e-3, 100.0)


class Tuning:
    """The loads' `variance` about the forecast, and the `rate` at which it is renewed each step.

    Both are relative to the variance that `loads.forecast_sigma` states. The rate is matched to the
    innovations. The variance pools two kinds of evidence: how far the loads that sensors see are
    from their forecast, and what that rate would build up in a household's usual time.
    """

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._usual_rate = -math.expm1(-2 * step_s / TIME_CONSTANT_S)
        self.variance, self.rate = 1.0, self._usual_rate
        self._steps = 0
        self._rate_sums = _FIRST_GUESS_WEIGHT * np.array([self.rate, 1.0])
        self._size_sums = np.zeros(2)
        self._basis: Basis | None = None

    @property
    def kept(self) -> float:
        """The share of a load's departure from its forecast that lasts to the next step."""
        return math.sqrt(max(1 - self.rate / self.variance, 0.0))

    def learn(
        self,
        basis: Basis,
        x: Callable[[], Floats],
        expected: Expectation,
        values: Floats,
        used: Bools,
        der_variance: Floats,
    ) -> None:
        """`x` gives the load states before the correction, in units of their prior."""
        review = self._steps % _REVIEW_STEPS == 0 or self._usual_rate > 0.1
        self._steps += 1
        if basis is not self._basis:
            self._basis = basis
            squares = (expected.H[:, : basis.rank] @ basis.Qt) ** 2
            self._reach = squares.sum(axis=1) + 1e-300  # variance for a unit of the loads'
            self._narrowness = ((squares / self._reach[:, None]) ** 2).sum(axis=1)  # 1 / loads seen
        _add_rate_evidence(
            self._rate_sums,
            self.rate,
            values,
            expected.readings,
            expected.spread,
            expected.R,
            expected.H,
            der_variance,
            self._reach,
            self._narrowness,
            used,
        )
        if review:
            from_inverters = expected.H[:, basis.inverters] ** 2 @ der_variance
            used = used & (from_inverters < _MOSTLY * (expected.spread + expected.R))
            departure = expected.H[:, : basis.rank] @ (basis.Qt @ x()) + values - expected.readings
            self._review(departure[used], (expected.R + _PHASES * from_inverters)[used], used)

    def _review(self, departure: Floats, R: Floats, used: Bools) -> None:
        """`departure` is how far each reading is from that of the forecast."""
        reach = self._reach[used]
        noise = np.minimum(R / reach, 1e30) / self.variance
        weight = 1 / (2 * (1 + noise) ** 2 + _ONE_LOAD_SIZE_DOUBT * self._narrowness[used])
        seen = (
            np.minimum(departure**2 / (reach * self.variance + R), _WILDEST) * (1 + noise) - noise
        )
        # Reviews within a time constant of one another see much the same loads, and count as one.
        steps = 1 if self._usual_rate > 0.1 else _REVIEW_STEPS
        novelty = min(1.0, steps * self._step_s / (4 * TIME_CONSTANT_S) + 1 / self._steps**2)
        self._size_sums *= 1 - novelty / 20
        self._size_sums += novelty * np.array([self.variance * (weight @ seen), weight.sum()])

        rate = max(self._rate_sums[0] / self._rate_sums[1], 1e-3 * self._usual_rate)
        from_rate = _RATE_EVIDENCE_WEIGHT * np.array([rate / self._usual_rate, 1.0])
        total, weight_sum = self._size_sums + from_rate
        self.variance = float(np.clip(total / weight_sum, *_VARIANCE_RANGE))
        self.rate = min(float(rate), self.variance)


@compiled
def _add_rate_evidence(
    sums: Floats,
    rate: float,
    values: Floats,
    expected: Floats,
    spread: Floats,
    R: Floats,
    H: Floats,
    der_variance: Floats,
    reach: Floats,
    narrowness: Floats,
    used: Bools,
) -> None:
    """Each channel's innovation implies a rate. `sums` is their weighted sum and their weight."""
    for i in range(len(used)):
        variance, from_inverters = spread[i] + R[i], 0.0
        for k in range(len(der_variance)):  # the inverters' states come last
            from_inverters += H[i, H.shape[1] - len(der_variance) + k] ** 2 * der_variance[k]
        if used[i] and reach[i] * rate > 1e-3 * variance and from_inverters < _MOSTLY * variance:
            blur = variance / (reach[i] * rate)
            weight = 1 / (2 * blur**2 + _ONE_LOAD_RATE_DOUBT * narrowness[i])
            surprise = min((values[i] - expected[i]) ** 2 / variance, _WILDEST)
            sums[0] += weight * rate * (1 + blur * (surprise - 1))
            sums[1] += weight
    if sums[1] > _FIRST_GUESS_WEIGHT:
        sums *= 1 - 1 / _MEMORY_STEPS
    sums[0] = max(sums[0], 0.0)
