"""A link that loses and delays packets."""

from collections import deque
from collections.abc import Sequence

from gridloop.messages import Packet
from gridloop.scenario.settings import Scenario
from gridloop.scenario.settings.telemetry import LinkSettings
from gridloop.streams import draws


class Link:
    """Each device has its own stream of luck, drawn every step whether it sends or not."""

    def __init__(
        self, name: str, settings: LinkSettings, devices: Sequence[str], scenario: Scenario
    ) -> None:
        self._loss = settings.loss
        self._delay_steps = scenario.time.steps_in(settings.delay_s)
        self._place = {device: place for place, device in enumerate(devices)}
        self._luck = draws(scenario.seed, {f"{name}.{device}": 1 for device in devices}, "random")
        self._in_flight: deque[list[Packet]] = deque()
        self.sent = 0
        self.delivered = 0

    def carry(self, packets: list[Packet]) -> list[Packet]:
        """Take one step's packets, and return those that arrive in this step."""
        survives = (next(self._luck) >= self._loss).tolist()
        self._in_flight.append([p for p in packets if survives[self._place[p.device]]])
        arrived = self._in_flight.popleft() if len(self._in_flight) > self._delay_steps else []
        self.sent += len(packets)
        self.delivered += len(arrived)
        return arrived
