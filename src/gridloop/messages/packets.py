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
    widening: float = 1.0  # the factor on the device's threshold, until its next report

    def to_json(self) -> bytes:
        return orjson.dumps(self._asdict(), option=orjson.OPT_SERIALIZE_NUMPY)

    @classmethod
    def from_json(cls, text: bytes) -> "Packet":
        """Raises a ValueError that says what is wrong, if anything is."""
        try:
            fields = orjson.loads(text)
        except orjson.JSONDecodeError:
            raise ValueError("it is not JSON, or has a number that is not finite") from None
        if not isinstance(fields, dict):
            raise ValueError("it is not a JSON object")
        fields.setdefault("widening", 1)
        device, sequence, sampled_s, values, widening = map(fields.get, cls._fields)
        if not isinstance(device, str):
            raise ValueError('"device" is not text')
        if not (isinstance(sequence, int | float) and sequence >= 0 and sequence % 1 == 0):
            raise ValueError('"sequence" is not a whole number from 0')
        if not isinstance(sampled_s, int | float):
            raise ValueError('"sampled_s" is not a number')
        if not (isinstance(values, list) and set(map(type, values)) <= {int, float}):
            raise ValueError('"values" is not a list of finite numbers')
        if not (isinstance(widening, int | float) and widening >= 1):
            raise ValueError('"widening" is not a number from 1')
        array = np.array(values, dtype=float)
        return cls(device, int(sequence), float(sampled_s), array, float(widening))


class Reporter(NamedTuple):
    """A device that sends packets, and the part of the feeder's readings that they carry."""

    device: str
    channels: slice
