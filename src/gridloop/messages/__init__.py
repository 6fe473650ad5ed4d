"""What federates say to one another."""

from gridloop.messages.inbox import Inbox
from gridloop.messages.packets import Packet, Reporter
from gridloop.messages.values import Estimate, SetPoints, StateEstimate

__all__ = ["Estimate", "Inbox", "Packet", "Reporter", "SetPoints", "StateEstimate"]
