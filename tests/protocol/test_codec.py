import re
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmodel.arrays import Floats
from gridmodel.ladder import BID_WIDTH
from protocol import messages as m
from protocol.codec import LAYOUTS, Codec, OtherVersionError
from protocol.fields import BadMessageError
from protocol.traffic.counter import wire_size
from tests.support.processes import ROOT

CODEC, VECTOR = Codec(2, "float32"), np.array([0.5, -0.25])
PAGE = "".join((ROOT / "docs" / name).read_text() for name in ("protocol.md", "leases.md"))
TYPES = {
    int: ("count", 3),
    bool: ("flag", True),
    str: ("text", "é"),
    float: ("number", 1.5),
    Floats: ("vector", VECTOR),
    m.Numbers: ("vector", [0.5, -0.25]),
    m.Ratings: ("ratings", m.Ratings(1, 2, 0.5, 1, 1)),
    m.BatteryExtent: ("extent", m.BatteryExtent(2, 1, None, 3, True)),
    m.MeterTrim: ("trim", m.MeterTrim(-0.5, 0.25)),
    m.Span: ("span", m.Span(0, 0.25)),
    m.OwnLimits: ("limits", m.OwnLimits(None, 4, m.Span(0, 0.5))),
    m.MaskCover: ("cover", m.MaskCover(7, b"salt")),
    m.VectorRows: ("table", np.ones((3, 2))),
    m.LevelRows: ("table", np.ones((3, 1))),
    m.StoreRows: ("table", np.ones((3, 10))),
    m.PlaceRows: ("table", np.ones((3, 3 + BID_WIDTH))),
    bytes: ("bytes", b"word"),
    m.BookRow: ("books", np.arange(7.0)),
    m.Rungs: ("sparse", np.arange(float(BID_WIDTH))),
    m.Leeway: ("sparse", VECTOR),
    m.Counts: ("counts", (0, 2)),
    m.Units: ("units", np.array([0.5, -300.0625, -300.0625])),
    m.Band: ("band", np.array([[0, 0, 0], [-0.25, 2.0**19, 4]])),
    m.LimitRows: ("table", np.ones((4, 3))),
    m.SpanRows: ("table", np.ones((3, 2))),
    m.Tally: ("tally", ((-1, 0, 1, 20, 22),)),
}


def example(kind):
    """Returns a message in which every field is given, or for an offer all that go together."""
    message = kind(*(TYPES[hint][1] for hint in LAYOUTS[m.KINDS[kind]].types.values()))
    if kind is m.Offer:
        return message._replace(round=0)
    return message._replace(version=m.VERSION) if kind is m.Hello else message


@pytest.mark.parametrize("kind", [m.Order, m.Offer, m.Summary])
def test_each_field_comes_back_when_it_is_the_only_one(kind):
    for name, value in list(example(kind)._asdict().items())[1:]:
        message = kind(7, **{name: value})
        np.testing.assert_equal(tuple(CODEC.decode(CODEC.encode(message))), tuple(message))


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("kind", m.KINDS)
def test_every_message_comes_back_as_it_went(kind, precision):
    codec = Codec(2, precision)
    decoded = codec.decode(codec.encode(example(kind)))
    assert type(decoded) is kind
    np.testing.assert_equal(tuple(decoded), tuple(example(kind)))


def test_the_protocol_page_agrees_with_the_code():
    kinds = re.findall(r"^\| (\d+) \| (\w+) \| [\w ]+ \|(.*)\|$", PAGE, re.MULTILINE)
    assert {int(n): name for n, name, _ in kinds} == {n: m.HEADINGS[n] for n in LAYOUTS}
    for number, name, row in kinds:
        layout = LAYOUTS[int(number)]
        written = re.findall(r"`(\w+)` (\w+)", row)
        if table := re.search(rf"^#+ {name.title()}\n\n.*?\n\n([|`].*?)\n\n", PAGE, re.M | re.S):
            optional = re.findall(r"^\| (\d+) \| `(\w+)` \| (\w+) ", table[1], re.MULTILINE)
            if not optional:  # They are listed in the order of their bits.
                listed = re.findall(r"`(\w+)` (\w+)", table[1])
                optional = [(bit, *each) for bit, each in enumerate(listed)]
            assert {field: 1 << int(bit) for bit, field, _ in optional} == layout.bits
            written += [each[1:] for each in optional]
        assert written == [(field, TYPES[hint][0]) for field, hint in layout.types.items()]
    assert f"version {m.VERSION}\n" in PAGE
    assert CODEC.encode(m.Offer(3, 1, VECTOR)).hex(" ") in PAGE


def test_an_order_or_offer_in_a_round_of_six_steps_takes_at_most_48_bytes():
    codec = Codec(6, "float32")
    for message in (m.Order(10**6, 10**6, [1] * 6, True, True), m.Offer(10**6, 10**6, [1] * 6)):
        assert wire_size(len(codec.encode(message)), encrypted=False) <= 48


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        CODEC.encode(example(m.Offer))[:-1],
        CODEC.encode(example(m.Order)) + b"\0",
        CODEC.encode(m.Offer(0, 1, [np.nan, 0])),
        CODEC.encode(m.Offer(0, 1, [1e30, 0])),
        CODEC.encode(m.Offer(-1, 1, [0, 0])),
        CODEC.encode(m.Offer(True, 1, [0, 0])),
        CODEC.encode(example(m.Offer)._replace(stored_kwh=float("inf"))),
        Codec(3, "float32").encode(m.Offer(0, 1, [0, 0, 0])),
        CODEC.encode(m.Refusal("a\x1b[2Jb")),
        CODEC.encode(m.Farewell(((0, 0, 1, 1, 1),) * 20_000)),
        msgpack.packb([99]),
        msgpack.packb([13, 0, 0, 0, 2, [1, 1, 1, 1]]),
        msgpack.packb([13, 0, 0, 0, 2, [0.5]]),
        msgpack.packb([13, 0, 0, 0, 2, [2**23, 1]]),
        msgpack.packb([14, 0, 0, 1, [[1]]]),
        msgpack.packb([4, 0, 1 << 20]),
        msgpack.packb([4, 0, 1]),
        msgpack.packb([4, 0, 0, 1]),
        msgpack.packb({"kind": 1}),
    ],
    ids=lambda frame: frame[:8].hex(),
)
def test_a_faulty_message_is_rejected(frame):
    with pytest.raises(BadMessageError):
        CODEC.decode(frame)


def test_another_version_is_told_apart_whatever_follows_it():
    with pytest.raises(OtherVersionError, match=r"version 1, .* upgrade Tieline on this node"):
        CODEC.decode(msgpack.packb([0, 1, "name", "print", None]))
    with pytest.raises(OtherVersionError, match=r"version 3, .* upgrade Tieline on its parent"):
        CODEC.decode(msgpack.packb([0, 3, "name"]))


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
    if isinstance(field, tuple | list):
        return all(map(is_finite, field))
    return isinstance(field, str | bytes | None) or np.isfinite(np.array(field, dtype=float)).all()


@settings(max_examples=1500)
@given(spoiled() | st.binary())
def test_any_bytes_are_rejected_or_give_a_finite_message(frame):
    with suppress(BadMessageError):
        message = CODEC.decode(frame)
        assert is_finite(message)
        assert type(CODEC.decode(CODEC.encode(message))) is type(message)
