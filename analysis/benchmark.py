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


def compare(title: str, ours: Callable[[], float], baseline: Callable[[], float]) -> None:
    rounds = [(ours(), baseline()) for _ in range(ROUNDS)]
    ours_s, baseline_s = (median(column) for column in zip(*rounds, strict=True))
    ratio = ours_s / baseline_s
    print(f"{title}: {ours_s * 1e3:.2f} ms beside {baseline_s * 1e3:.2f} ms, {ratio:.2f} times")


def main() -> None:
    master = REFERENCE.with_name("master.dss")
    compare(
        "direct step, plain OpenDSS script",
        lambda: step_s("direct"),
        lambda: plain_opendss_step_s(master, 0.6, STEPS),
    )
    compare(
        "helics step, four idle federates",
        lambda: step_s("helics"),
        lambda: idle_federation_step_s(STEPS),
    )


if __name__ == "__main__":
    main()
