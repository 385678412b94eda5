import re
from contextlib import suppress
from typing import get_type_hints

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmodel.arrays import Floats
from protocol import messages as m
from protocol.codec import Codec, OtherVersionError
from protocol.fields import BadMessageError
from protocol.traffic.counter import wire_size
from tests.support.processes import ROOT

CODEC, VECTOR = Codec(2, "float32"), np.array([0.5, -0.25])
PAGE = (ROOT / "docs" / "protocol.md").read_text()
TYPES = {
    int: ("count", 3),
    bool: ("flag", True),
    str: ("text", "é"),
    float: ("number", 1.5),
    Floats: ("vector", VECTOR),
    m.Numbers: ("vector", (0.5, -0.25)),
    Floats | None: ("vector?", VECTOR),
    m.Ratings | None: ("ratings?", m.Ratings(1, 2, 0.5, 1, 1)),
    m.BatteryExtent | None: ("extent?", m.BatteryExtent(2, 1, None, 3, True)),
    m.MeterTrim | None: ("trim?", m.MeterTrim(-0.5, 0.25)),
    m.MaskCover | None: ("cover?", m.MaskCover(7, b"salt")),
    m.Matrix: ("table", np.ones((3, 2))),
    m.Matrix | None: ("table?", np.ones((3, 10))),
    bytes: ("bytes", b"word"),
    bytes | None: ("bytes?", b"salt"),
    m.BookRow | None: ("books?", np.arange(7.0)),
    m.Rungs: ("rungs", np.arange(16.0)),
    m.Rungs | None: ("rungs?", np.arange(16.0)),
    m.BandRows: ("table", np.ones((3, 3))),
    m.PlaceRows | None: ("table?", np.ones((3, 19))),
    m.Tally: ("tally", ((-1, 0, 1, 20, 22),)),
}


def example(kind):
    message = kind(*(TYPES[hint][1] for hint in get_type_hints(kind).values()))
    return message._replace(version=m.VERSION) if kind is m.Hello else message


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("kind", m.KINDS)
def test_every_message_comes_back_as_it_went(kind, precision):
    codec = Codec(2, precision)
    decoded = codec.decode(codec.encode(example(kind)))
    assert type(decoded) is kind
    np.testing.assert_equal(tuple(decoded), tuple(example(kind)))


def test_the_protocol_page_agrees_with_the_code():
    rows = re.findall(r"^\| (\d+) \| (\w+) \| [\w ]+ \|(.*)\|$", PAGE, re.MULTILINE)
    written = {(int(n), name): re.findall(r"`(\w+)` ([\w?]+)", rest) for n, name, rest in rows}
    assert written == {
        (code, kind.__name__.lower()): [(n, TYPES[t][0]) for n, t in get_type_hints(kind).items()]
        for kind, code in m.KINDS.items()
    }
    assert f"version {m.VERSION}\n" in PAGE
    assert CODEC.encode(m.Plan(3, 1, VECTOR)).hex(" ") in PAGE


def test_a_signal_or_plan_of_six_steps_takes_at_most_48_bytes():
    codec = Codec(6, "float32")
    for message in (m.Signal(10**6, 10**6, True, True, [1] * 6), m.Plan(10**6, 10**6, [1] * 6)):
        assert wire_size(len(codec.encode(message)), encrypted=False) <= 48


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        CODEC.encode(example(m.Report))[:-1],
        CODEC.encode(example(m.Plan)) + b"\0",
        CODEC.encode(m.Plan(0, 1, [np.nan, 0])),
        CODEC.encode(m.Plan(0, 1, [1e30, 0])),
        CODEC.encode(m.Plan(-1, 1, [0, 0])),
        CODEC.encode(m.Plan(True, 1, [0, 0])),
        CODEC.encode(example(m.Report)._replace(stored_kwh=float("inf"))),
        Codec(3, "float32").encode(m.Plan(0, 1, [0, 0, 0])),
        CODEC.encode(m.Refusal("a\x1b[2Jb")),
        CODEC.encode(m.Farewell(((0, 0, 1, 1, 1),) * 20_000)),
        msgpack.packb([99]),
        msgpack.packb({"kind": 1}),
    ],
    ids=lambda frame: frame[:8].hex(),
)
def test_a_faulty_message_is_rejected(frame):
    with pytest.raises(BadMessageError):
        CODEC.decode(frame)


def test_another_version_is_told_apart_whatever_follows_it():
    with pytest.raises(OtherVersionError, match="version 2"):
        CODEC.decode(msgpack.packb([0, 2, "name"]))


SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text()
VALUES = st.recursive(SCALARS | st.binary(min_size=8, max_size=8), st.lists, max_leaves=6)


@st.composite
def spoiled(draw):
    frame = CODEC.encode(example(draw(st.sampled_from(list(m.KINDS)))))
    if draw(st.booleans()):
        at = draw(st.integers(0, len(frame)))
        return frame[:at] + draw(st.binary(max_size=4)) + frame[at + draw(st.integers(0, 4)) :]
    items = msgpack.unpackb(frame)
    items[draw(st.integers(0, len(items) - 1))] = draw(VALUES)
    return msgpack.packb(items)


def is_finite(field):
    if isinstance(field, tuple):
        return all(map(is_finite, field))
    return isinstance(field, str | bytes | None) or np.isfinite(np.array(field, dtype=float)).all()


@settings(max_examples=1500)
@given(spoiled() | st.binary())
def test_any_bytes_are_rejected_or_give_a_finite_message(frame):
    with suppress(BadMessageError):
        message = CODEC.decode(frame)
        assert is_finite(message)
        assert type(CODEC.decode(CODEC.encode(message))) is type(message)
