"""Where the broker listens, and how federates reach it."""

import socket
import time
from dataclasses import dataclass, replace
from typing import Self

from gridloop.bundled import BROKER_CONFIGS
from gridloop.errors import InputError, RunFailed
from gridloop.results.folder import read_json


@dataclass(frozen=True)
class Connection:
    """The contents of a file in broker_configs/."""

    core_type: str
    host: str
    port: int
    join_timeout_s: float

    @classmethod
    def default(cls, port: int | None = None) -> Self:
        connection = cls(**read_json(BROKER_CONFIGS / "one_machine.json"))
        return replace(connection, port=port) if port else connection

    def on_free_port(self) -> Self:
        while True:
            with socket.create_server((self.host, 0)) as probe:
                candidate = replace(self, port=probe.getsockname()[1])
            if candidate._is_free():
                return candidate

    def broker_arguments(self, federates: int) -> str:
        if not self._is_free():
            raise InputError(
                f"port {self.port} or the next is in use, perhaps by another run; wait for it, "
                "or give every line of runner.json another --port"
            )
        return (
            f"--federates={federates} --local_interface=tcp://{self.host} --port={self.port} "
            f"--timeout={self.join_timeout_s}s --terminate_on_error --log_level=error"
        )

    def core_arguments(self) -> str:
        return (
            f"--broker_address=tcp://{self.host} --brokerport={self.port} "
            f"--local_interface=tcp://{self.host} --use_os_port --timeout={self.join_timeout_s}s"
        )

    def wait_for_broker(self) -> None:
        """The broker opens only once the scenario has been checked, which can take a while."""
        deadline = time.monotonic() + self.join_timeout_s
        while time.monotonic() < deadline:
            try:
                socket.create_connection((self.host, self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.05)
        raise RunFailed(f"no broker at {self.host}:{self.port}; see broker.log")

    def _is_free(self) -> bool:
        """A zmq broker needs its port and the next."""
        try:
            for port in (self.port, self.port + 1):
                socket.create_server((self.host, port)).close()
        except (OSError, OverflowError):
            return False
        return True
