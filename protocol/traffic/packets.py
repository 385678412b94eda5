"""What TCP and IP add to the messages. A program cannot see that, so it is worked out.

The figures are Linux's, over IPv4, and a test holds them to the kernel's own counts.
"""

from math import ceil
from typing import NamedTuple

from protocol.messages import IN_A_ROUND, KINDS, Hello
from protocol.traffic.counter import HEADER_BYTES, SEGMENT_BYTES

PROBE_PACKETS = 2  # The probe of an idle link, and its answer. Both are only headers.
# To open and close a connection, with ZeroMQ's greetings: its packets, and its bytes beside their
# headers, without and with CURVE.
_CONNECTION_PACKETS = 15
_CONNECTION_BYTES = 230, 900


class Packets(NamedTuple):
    packets: float
    ip_bytes: float


def packets_of(
    heading: int, messages: int, wire_bytes: int, is_encrypted: bool, are_spaced: bool
) -> Packets:
    """Returns what carries some messages of one heading, with their acknowledgements.

    A message that is answered at once needs none, so about every second has one. Where messages
    `are_spaced` by a wait, as under leases on the wall clock, that holds only within a round.
    """
    acknowledgements = messages if are_spaced and heading < IN_A_ROUND else messages / 2
    packets = max(messages, ceil(wire_bytes / SEGMENT_BYTES)) + acknowledgements
    if heading == KINDS[Hello]:
        packets += messages * _CONNECTION_PACKETS
        wire_bytes += messages * _CONNECTION_BYTES[is_encrypted]
    return Packets(packets, wire_bytes + HEADER_BYTES * packets)


def probes(link_steps: float, silent_steps: float, step_seconds: float, every: float) -> float:
    """Returns how often TCP probes in so many steps of links, of which some carry no message."""
    after_a_message = max(ceil(step_seconds / every) - 1, 0)
    return (link_steps - silent_steps) * after_a_message + silent_steps * step_seconds / every
