"""A whole closed loop as one federate of someone else's federation."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from gridloop.bundled import FEDERATES
from gridloop.cosim.boundary import Boundary
from gridloop.cosim.case import Case
from gridloop.cosim.connection import Connection
from gridloop.cosim.direct import run_direct
from gridloop.cosim.helics_link import HelicsPorts
from gridloop.cosim.plants import warn_of
from gridloop.cosim.simulate import owning
from gridloop.errors import InputError, RunFailed, reason
from gridloop.results.folder import RunFolder
from gridloop.results.run import Run

_LOOK_EVERY_S = 2.0


def join(case: Case, name: str, connection: Connection, out: Path | None, overwrite: bool) -> Run:
    """Only the boundary is on HELICS. Within the loop, the `direct` engine does the work."""
    scenario = case.scenario
    if not scenario.transmission:
        raise InputError("transmission: missing; add that table, even if it is empty")
    if scenario.external:
        raise InputError(
            'external: a loop that joins is whole; remove it, or use "gridloop broker"'
        )
    warn_of(case)
    folder = RunFolder.create(out, scenario, "helics", overwrite)
    with owning(folder), threadpool_limits(1):
        arguments = connection.core_arguments(_wait_for_broker(connection))
        link = HelicsPorts(FEDERATES / "loop.json", connection.core_type, arguments, name)
        patience_s = connection.timeout_s + scenario.time.step_s * scenario.time.real_time
        with _watched(link, connection, patience_s) as moved:
            boundary = Boundary(scenario, case.model.network, link)
            link.start()
            run_direct(replace(case, boundary=boundary), folder, moved)
        link.leave()
    return Run(folder.path)


def _own_address(connection: Connection) -> str | None:
    """This machine's address as the broker sees it, if the broker is there."""
    with (
        suppress(OSError),
        socket.create_connection((connection.host, connection.port), 5) as probe,
    ):
        if probe.getsockname() != probe.getpeername():  # TCP can meet itself
            return str(probe.getsockname()[0])
    return None


def _wait_for_broker(connection: Connection) -> str:
    deadline = time.monotonic() + connection.timeout_s
    while time.monotonic() < deadline:
        if address := _own_address(connection):
            return address
        time.sleep(0.1)
    raise RunFailed(
        f"no broker at {connection.host}:{connection.port} in {connection.timeout_s:g} s; "
        "start it, or check --port"
    )


@contextmanager
def _watched(
    link: HelicsPorts, connection: Connection, patience_s: float
) -> Iterator[Callable[[int], None]]:
    """Ends the federation if the block fails, or if what this yields goes uncalled for too long."""
    moved, done = threading.Event(), threading.Event()
    causes: list[str] = []

    def watch() -> None:
        still_s = 0.0
        while not causes and not done.wait(_LOOK_EVERY_S):
            still_s = 0.0 if moved.is_set() else still_s + _LOOK_EVERY_S
            moved.clear()
            if still_s and not _own_address(connection):
                causes.append("the broker has gone: its process ended, or was killed")
            elif still_s >= patience_s:
                causes.append(
                    f"another federate hangs, has died or never joined: no progress in "
                    f"{connection.timeout_s:g} s; if it only needs longer, raise --timeout"
                )
        if causes:
            link.abort(f"{link.name}: {causes[0]}")

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield lambda steps_done: moved.set()
    except BaseException as error:
        if causes:
            raise RunFailed(causes[0]) from error
        link.abort(f"{link.name}: {reason(error)}")
        with suppress(RunFailed):
            link.leave()  # which waits until the others have been told
        raise
    finally:
        done.set()
        thread.join()
