from contextlib import suppress
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gridmodel.settings import Settings
from protocol import messages as m
from protocol.encodings.built_in import Float16, Int8
from protocol.encodings.codecs import Codecs
from protocol.fields import BadMessageError
from protocol.sparse import Sparse
from tests.protocol.test_codec import PAGE, example, is_finite
from tieline.simulation.encodings import Differences
from user_input.own_code import name_of

SIZES = st.sampled_from([1e-9, 1e-3, 1.0, 1e5, 1e14])
SHAPES = arrays(float, st.integers(2, 60), elements=st.just(0.0) | st.floats(-1, 1, width=32))
VECTORS = st.builds(np.multiply, SIZES, SHAPES)


def codecs(precision="float32", horizon=2, **settings):
    tables = {"time": {"horizon": horizon}, "network": {"precision": precision}}
    return Codecs(Settings(mode="admm", scenario="", **tables, **settings))


@given(VECTORS)
def test_int8_is_within_half_a_level_and_keeps_zeros_and_the_first_entry(vector):
    encoding = Int8(len(vector))
    data = encoding.encode(vector)
    decoded = encoding.decode(data)
    span = np.ptp(np.append(vector[1:], 0.0))
    assert len(data) <= 6 + len(vector)
    assert decoded[0] == np.float32(vector[0])
    assert abs(decoded - vector)[1:].max() <= 1.01 * span / 254 / 2 + 1e-37
    assert not decoded[vector == 0].any()


@given(VECTORS)
def test_int8_keeps_every_running_sum_of_a_price_within_half_a_level(vector):
    codec = codecs("int8", len(vector)).shared
    vector = vector / max(1.0, abs(vector).max())
    decoded = codec.decode(codec.encode(m.Order(1, price=vector.tolist()))).price
    decoded = np.array(decoded)
    span = np.ptp(np.append(vector[1:], 0.0))
    assert abs((decoded - vector)[1:].cumsum()).max() <= 1.01 * span / 254 / 2 + 1e-37
    assert not decoded[vector == 0].any()


@given(VECTORS)
def test_float16_has_eleven_bits_at_any_size(vector):
    encoding = Float16(len(vector))
    data = encoding.encode(vector)
    assert len(data) <= 3 + 2 * len(vector)
    least = max(abs(vector).max() / 2**39, 2**-25)
    np.testing.assert_allclose(encoding.decode(data), vector, rtol=2**-11, atol=least)


@given(st.lists(st.sampled_from([0.0, 0.1, -2.5, 7e5]), min_size=1, max_size=20))
def test_a_sparse_list_is_exact_as_float32(numbers):
    encoding = Sparse(len(numbers))
    decoded = encoding.decode(encoding.encode(np.array(numbers)))
    assert decoded.tolist() == np.float32(numbers).tolist()


def test_int8_keeps_small_prices_beside_that_of_an_overload():
    codec = codecs("int8", 4).shared
    price = [4.75, 4.5, 34_000.0, 6.0]
    assert list(codec.decode(codec.encode(m.Order(1, price=price))).price) == price


def test_the_protocol_page_has_the_bytes_of_int8():
    data = Int8(4).encode(np.array([1.5, 2.0, -0.5, 0.0]))
    assert data.hex(" ") in PAGE


@pytest.mark.parametrize("precision", ["float16", "int8"])
@pytest.mark.parametrize("kind", m.KINDS)
def test_every_message_comes_back_nearly_as_it_went(kind, precision):
    codec = codecs(precision).shared
    message = example(kind)
    if "origin" in kind._fields:
        message = message._replace(origin=1.7e9 + 1)  # No float32 holds that.
    decoded = codec.decode(codec.encode(message))
    for name, sent, came in zip(kind._fields, message, decoded, strict=True):
        is_vector = isinstance(sent, np.ndarray) or name in ("price", "power")
        assert np.allclose(came, sent, atol=1e-3, rtol=0) if is_vector else came == sent


@pytest.mark.parametrize("precision", ["float16", "int8", "float32"])
def test_a_price_of_zeros_takes_two_bytes(precision):
    codec = codecs(precision, 48).shared
    frame = codec.encode(m.Order(5, apply=1, opening_price=np.zeros(48)))
    assert len(frame) == 5 + 2
    assert codec.decode(frame).opening_price.tolist() == [0.0] * 48


@given(st.sampled_from(["float16", "int8"]), st.sampled_from(list(m.KINDS)), st.data())
def test_spoiled_bytes_are_rejected_or_give_a_finite_message(precision, kind, data):
    codec = codecs(precision).shared
    frame = bytearray(codec.encode(example(kind)))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    with suppress(BadMessageError):
        assert is_finite(codec.decode(bytes(frame)))


@pytest.mark.parametrize("seed", range(20))
def test_whatever_is_lost_nothing_is_decoded_wrongly_and_the_next_round_is_whole(seed):
    random = Random(seed)
    both = codecs(own_encoding=name_of(Differences))
    parent = both.for_connection(is_child=False)
    child = both.for_connection(is_child=True)
    for number in range(1, 300):
        request = m.Order(0, number, (random.random(), random.random()))
        reply = m.Offer(0, number, (random.random(), random.random()))
        fate = random.choices(["whole", "request lost", "reply lost"], [4, 1, 1])[0]
        frame = parent.encode(request)
        if fate != "request lost":
            assert child.decode(frame).price == pytest.approx(request.price)
            frame = child.encode(reply)
        if fate == "whole":
            assert parent.decode(frame).power == pytest.approx(reply.power)
        else:
            parent.start_afresh()


def test_after_a_gap_all_is_dropped_until_the_sender_starts_afresh():
    both = codecs(own_encoding=name_of(Differences))
    sender = both.for_connection(is_child=False)
    receiver = both.for_connection(is_child=True)
    first, _, *later = (sender.encode(m.Order(n, price=[n, 1.0])) for n in range(100))
    receiver.decode(first)
    for frame in later:
        with pytest.raises(BadMessageError, match="lost"):
            receiver.decode(frame)
    sender.start_afresh()
    assert receiver.decode(sender.encode(m.Order(9, price=[4, 2.0]))).price == [4, 2]


def test_each_field_has_a_state_of_its_own():
    both = codecs(own_encoding=name_of(Differences))
    sender = both.for_connection(is_child=True)
    report = example(m.Offer)._replace(least=np.array([7.0, 8.0]))
    frame = sender.encode(report)
    assert report.least.tobytes() in frame
    assert frame.count(report.forecast.tobytes()) == 4  # With `power`, `demand` and `most`.
