"""Records the frames of a run in memory, and compares them with those of a release."""

from contextlib import contextmanager
from unittest.mock import patch

import msgpack
import numpy as np
import pytest

try:
    from protocol.transports.memory import MemoryPort
except ImportError:  # The script that recorded 2d32ef3 runs on that release's code.
    from protocol.memory import MemoryPort


@contextmanager
def tapped_links():
    """Yields a list for each child, in the order of joining, of (is it from the parent?, frame)."""
    links = []
    connect = MemoryPort.connect

    def tapped(port, deliver):
        log = []
        links.append(log)

        def down(frame):
            log.append((True, frame))
            if (reply := deliver(frame)) is not None:
                log.append((False, reply))
            return reply

        def up(frame):
            log.append((False, frame))
            send(frame)

        send = connect(port, down)
        return up

    with patch.object(MemoryPort, "connect", tapped):
        yield links


def assert_same_frames(links, recorded):
    for now, then in zip(links, recorded, strict=True):
        sizes = [(down, len(text) // 2) for down, text in then]
        assert [(down, len(frame)) for down, frame in now] == sizes
        for (_, frame), (_, text) in zip(now, then, strict=True):
            _assert_same(msgpack.unpackb(frame), msgpack.unpackb(bytes.fromhex(text)))


def _assert_same(new, old):
    if isinstance(old, list):
        for new_part, old_part in zip(new, old, strict=True):
            _assert_same(new_part, old_part)
    elif isinstance(old, bytes):
        _assert_same(np.frombuffer(new, "<f4").tolist(), np.frombuffer(old, "<f4").tolist())
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-3, abs=1e-4)
    else:
        assert new == old
