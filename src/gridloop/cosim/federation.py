"""The `helics` engine: hosts the broker, and can start the federates' processes."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from gridloop.cosim.connection import Connection
from gridloop.cosim.federates import NAMES
from gridloop.cosim.helics_link import Broker
from gridloop.cosim.member import RUN_FOLDER
from gridloop.errors import RunFailed
from gridloop.results.folder import RunFolder

_POLL_S = 0.25
_EXIT_WAIT_S = 5.0


def host_broker(folder: RunFolder, connection: Connection) -> None:
    """Serve federates that someone else starts, as `helics run` does, until they have left."""
    with closing(_open_broker(folder, connection)) as broker:
        while not broker.wait(_POLL_S):
            pass


def run_helics(folder: RunFolder, progress: Callable[[int], None]) -> None:
    """Host a broker on a free port, and start each federate as a child process."""
    connection, time = Connection.default().on_free_port(), folder.scenario().time
    with (
        closing(_open_broker(folder, connection)) as broker,
        _children(folder, connection) as children,
    ):
        while not broker.wait(_POLL_S):
            for name, child in children.items():
                if child.poll():
                    raise RunFailed(f"{name} ended with status {child.returncode}")
            if any(folder.tables.iterdir()):
                progress(min(int(broker.granted_time_s("feeder") / time.step_s), time.steps))
        for child in children.values():
            with suppress(subprocess.TimeoutExpired):
                child.wait(_EXIT_WAIT_S)
    progress(time.steps)


def _open_broker(folder: RunFolder, connection: Connection) -> Broker:
    broker = Broker(connection.core_type, connection.broker_arguments(len(NAMES)))
    broker.set_global(RUN_FOLDER, json.dumps({"path": str(folder.path)}))
    return broker


@contextmanager
def _children(
    folder: RunFolder, connection: Connection
) -> Iterator[dict[str, subprocess.Popen[bytes]]]:
    children = {}
    try:
        for name in NAMES:
            command = [sys.executable, "-P", "-m", "gridloop", "federate", name]
            with (folder.logs / f"{name}.console.log").open("wb") as console:
                children[name] = subprocess.Popen(
                    [*command, f"--port={connection.port}"], stdout=console, stderr=console
                )
        yield children
    finally:
        for child in children.values():
            child.kill()
            child.wait()
