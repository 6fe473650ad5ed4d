"""Which of the scenario's limits the true feeder broke, and where it came nearest to each."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloop.arrays import Floats
from gridloop.network.model import DEAD_PU
from gridloop.plant.readout import TOTALS
from gridloop.scenario.settings.controller import FLOW_LIMITS, ControllerSettings

PLACES = {  # by limit, the summary's key for where it was nearest; the rest are the substation's
    "v_max_pu": "voltage_max_node",
    "v_min_pu": "voltage_min_node",
    "loading_max": "loading_max_element",
}


class Verdict:
    """Takes the judged steps of the tables `voltage_pu` and `totals`, a block at a time."""

    def __init__(self, nodes: Sequence[str], limits: ControllerSettings) -> None:
        self._limits = limits
        self._nodes = list(nodes)
        self._highest = np.full(len(self._nodes), -np.inf)
        self._lowest = np.full(len(self._nodes), np.inf)
        self._peaks = dict.fromkeys(FLOW_LIMITS, -np.inf)
        self._broken: Counter[str] = Counter()
        self._steps = self._outside = 0
        self._squared_miss = 0.0

    def judge(self, voltage_pu: Floats, totals: Floats) -> None:
        limits, live_pu = self._limits, np.where(voltage_pu >= DEAD_PU, voltage_pu, np.inf)
        self._steps += len(voltage_pu)
        self._highest = np.maximum(self._highest, voltage_pu.max(axis=0))
        self._lowest = np.minimum(self._lowest, live_pu.min(axis=0))
        over, under = (
            voltage_pu.max(axis=1) > limits.v_max_pu,
            live_pu.min(axis=1) < limits.v_min_pu,
        )
        self._outside += int((over | under).sum())
        self._broken += {"v_max_pu": int(over.sum()), "v_min_pu": int(under.sum())}

        source_kw, loading = (totals[:, TOTALS.index(c)] for c in ("source_kw", "loading_max"))
        for key, values in zip(self._peaks, (loading, source_kw, -source_kw), strict=True):
            self._peaks[key] = max(self._peaks[key], float(values.max()))
            if (limit := getattr(limits, key)) is not None:
                self._broken += {key: int((values > limit).sum())}
        if limits.import_target_kw is not None:
            self._squared_miss += float(((source_kw - limits.import_target_kw) ** 2).sum())

    def figures(self) -> dict[str, Any]:
        figures = {
            "voltage_max_pu": float(self._highest.max()),
            "voltage_max_node": self._nodes[self._highest.argmax()],
            "voltage_min_pu": float(self._lowest.min()),
            "voltage_min_node": self._nodes[self._lowest.argmin()],
            "violation_step_fraction": self._outside / self._steps,
            **self._peaks,
            "broken_limits": {key: steps / self._steps for key, steps in self._broken.items()},
        }
        if self._limits.import_target_kw is not None:
            figures["import_target_rmse_kw"] = (self._squared_miss / self._steps) ** 0.5
        return figures
