"""gridloop's step beside its baselines: taken in turn within one run, as medians."""

import tempfile
from collections.abc import Callable
from statistics import median

from baselines import idle_federation_step_s, plain_opendss_step_s
from common import REFERENCE

import gridloop

ROUNDS = 3
STEPS = 1800


def step_s(engine: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        summary = gridloop.simulate(REFERENCE, out, engine=engine).summary
    return summary["loop_wall_s"] / summary["steps"]


def compare(ours: Callable[[], float], baselines: dict[str, Callable[[], float]]) -> None:
    rounds = [[measure() for measure in (ours, *baselines.values())] for _ in range(ROUNDS)]
    ours_s, *baselines_s = (median(column) for column in zip(*rounds, strict=True))
    for title, theirs_s in zip(baselines, baselines_s, strict=True):
        times = f"{ours_s * 1e3:.2f} ms beside {theirs_s * 1e3:.2f} ms"
        print(f"{title}: {times}, {ours_s / theirs_s:.2f} times")


def main() -> None:
    master = REFERENCE.with_name("master.dss")
    compare(
        lambda: step_s("direct"),
        {"direct step, plain OpenDSS script": lambda: plain_opendss_step_s(master, 0.6, STEPS)},
    )
    compare(
        lambda: step_s("helics"),
        {
            "helics step, four idle federates": lambda: idle_federation_step_s(STEPS),
            "the same, batch-scheduled too": lambda: idle_federation_step_s(STEPS, batch=True),
        },
    )


if __name__ == "__main__":
    main()
