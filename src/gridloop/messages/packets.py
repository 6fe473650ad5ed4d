"""Packets: the messages that cross a link, and can be lost."""

from typing import NamedTuple

import numpy as np
import orjson

from gridloop.arrays import Floats


class Packet(NamedTuple):
    """One sensor's or site's report, or one site's set-points, all phases together."""

    device: str  # "sensor.v300" or "der.pv49"
    sequence: int  # counts this device's packets in this direction, from 0
    sampled_s: float
    values: Floats

    def to_json(self) -> bytes:
        return orjson.dumps(self._asdict(), option=orjson.OPT_SERIALIZE_NUMPY)

    @classmethod
    def from_json(cls, text: bytes) -> "Packet":
        fields = orjson.loads(text)
        values = np.array(fields["values"], dtype=float)
        return cls(fields["device"], fields["sequence"], fields["sampled_s"], values)


class Reporter(NamedTuple):
    """A device that sends packets, and the part of the feeder's readings that they carry."""

    device: str
    channels: slice
