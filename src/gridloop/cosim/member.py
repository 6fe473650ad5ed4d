"""One federate as a process of its own, in a HELICS federation."""

import os
import sys
from contextlib import suppress
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from gridloop.bundled import FEDERATES
from gridloop.cosim.connection import Connection
from gridloop.cosim.federates import NAMES
from gridloop.cosim.helics_link import HelicsPorts
from gridloop.cosim.logs import logging_to
from gridloop.cosim.plants import PLANTS
from gridloop.cosim.ports import hop_time_s
from gridloop.errors import InputError, Problems, RunFailed, reason, suggest
from gridloop.results.folder import RunFolder

RUN_FOLDER = "gridloop/run_folder"  # a HELICS global, set by the broker's process


def run_federate(name: str, connection: Connection) -> None:
    if name not in NAMES:
        raise InputError(f'no federate "{name}"; {suggest(name, NAMES)}')
    schedule_as_batch()
    connection.wait_for_broker()
    config = FEDERATES / f"{name}.json"
    ports = HelicsPorts(config, connection.core_type, connection.core_arguments())
    announced = ports.get_global(RUN_FOLDER)
    if not isinstance(announced, dict) or "path" not in announced:
        ports.leave()
        raise RunFailed(f"the broker on port {connection.port} is not gridloop's; use another")
    folder = RunFolder(Path(announced["path"]))
    try:
        with logging_to(folder.logs / f"{name}.log"), threadpool_limits(1):
            _take_part(name, folder, ports)
    except BaseException as error:
        folder.fail(reason(error))
        ports.abort(reason(error))
        raise
    ports.leave()


def schedule_as_batch() -> None:
    """Stop this process's later threads from pre-empting one another, where the system allows.

    Each HELICS message wakes several threads. Left to interrupt the sender, they handle messages
    one at a time, which about doubles the time of a step.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _take_part(name: str, folder: RunFolder, ports: HelicsPorts) -> None:
    scenario = folder.scenario()
    plant = PLANTS[scenario.plant]
    if name in plant.blind:
        federate = plant.blind[name](plant.model(scenario), scenario, folder)
    else:
        federate = plant.feeder(plant.case(scenario, Problems(), ""), folder)
    time, rounds = scenario.time, scenario.rounds
    try:
        ports.start()
        for step in range(time.steps):
            for round_, hop in product(range(rounds), federate.hops):
                ports.wait_until(hop_time_s(step, hop, time.step_s, round_, rounds))
                federate.act(step, hop, ports, round_)
        ports.wait_until(hop_time_s(time.steps, min(federate.hops), time.step_s))
    finally:
        federate.flush()
    federate.finish()
