"""What a receiver does about packets that come twice, or out of order."""

from bisect import bisect_left
from collections import defaultdict

from gridloop.messages.packets import Packet

_REMEMBERED = 1000  # packets of each device; one older than all of them is dropped


class Inbox:
    def __init__(self) -> None:
        self._seen: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)

    def sort(self, packets: list[Packet]) -> tuple[list[Packet], list[Packet]]:
        """Each device's newest packet, if it is among these; and those that newer ones overtook.

        A packet that has come before is in neither.
        """
        newest: dict[str, Packet] = {}
        overtaken = []
        for packet in packets:
            device, sequence, sampled_s, _, _ = packet
            seen, stamp = self._seen[device], (sampled_s, sequence)
            if not seen or stamp > seen[-1]:
                seen.append(stamp)
                if device in newest:
                    overtaken.append(newest[device])
                newest[device] = packet
            else:
                place = bisect_left(seen, stamp)
                if seen[place] != stamp and (place or len(seen) < _REMEMBERED):
                    seen.insert(place, stamp)
                    overtaken.append(packet)
            if len(seen) > 2 * _REMEMBERED:
                del seen[:_REMEMBERED]
        return list(newest.values()), overtaken
