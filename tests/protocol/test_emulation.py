import numpy as np
import pytest

from gridmodel.links import Link
from protocol.traffic.emulation import Delays

BYTES = np.full(3, 73.0)  # A kilobit, with its headers.


def test_a_private_link_takes_its_delay_and_the_time_to_send():
    assert Delays(Link(delay_ms=50, rate_kbps=10), "").down(BYTES) == pytest.approx(0.15)


def test_a_shared_medium_sends_one_message_at_a_time():
    delays = Delays(Link(delay_ms=50, rate_kbps=10, shared=True), "")
    arrivals = delays.down(BYTES)
    assert arrivals == pytest.approx([0.15, 0.25, 0.35])
    assert delays.up(arrivals, BYTES) == pytest.approx([0.45, 0.55, 0.65])


def test_loss_is_a_retransmission_after_a_timer_that_doubles():
    arrivals = Delays(Link(delay_ms=50, loss=0.2), "").down(np.full(20_000, 40.0))
    times, counts = np.unique(arrivals.round(3), return_counts=True)
    assert times[:3] == pytest.approx([0.05, 0.35, 0.95])
    assert counts[:3] / 20_000 == pytest.approx([0.8, 0.16, 0.032], abs=0.01)
