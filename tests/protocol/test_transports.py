"""One contract for the in-memory transport, plain TCP and TCP with CURVE."""

import asyncio
from contextlib import ExitStack, closing

import pytest
import zmq

from gridmodel.settings import Settings
from protocol.codec import LARGEST_FRAME, Codec
from protocol.encodings.codecs import Codecs
from protocol.hub import Hub
from protocol.messages import (
    DROPPED,
    IN_A_ROUND,
    KINDS,
    VERSION,
    Alive,
    Hello,
    Offer,
    Order,
    Probe,
    Refusal,
    Welcome,
)
from protocol.session import Session
from protocol.transports.dealer import Dialer, TcpUplink
from protocol.transports.keys import Keys
from protocol.transports.memory import MemoryPort, MemoryUplink
from protocol.transports.router import TcpPort
from protocol.transports.sockets import new_socket
from tieline.launch.local.processes import free_addresses
from tieline.logs import node_log

CODEC, LOG = Codec(2, "float32"), node_log("test", "test")
SETTINGS = Settings(mode="admm", scenario="", time={"horizon": 2}, network={"timeout_seconds": 1})
PRINT = SETTINGS.fingerprint


class Link:
    def __init__(self, transport, stack):
        self._stack, self._transport = stack, transport
        self._own = {name: Keys.new() for name in "abc"}
        members = {name: keys.public for name, keys in self._own.items()}
        self._keys = Keys.new().model_copy(update={"members": members})
        if transport == "memory":
            self._port = MemoryPort()
        else:
            (self._address,) = stack.enter_context(free_addresses(1))
            port = TcpPort(self._address, self._keys if transport == "curve" else None, LOG)
            self._port = stack.enter_context(closing(port))
        self.hub = Hub(self._port, ["a", "b"], SETTINGS, LOG, "mg")

    async def join(self, name, fingerprint=PRINT, version=VERSION):
        """The child's end, and the parent's answer to its hello."""
        session = Session(
            Codecs(SETTINGS),
            lambda: Hello(version, name, fingerprint, None),
            "parent",
            SETTINGS.network,
            LOG,
        )
        if self._transport == "memory":
            child = MemoryUplink(self._port, session)
        else:
            keys = self._own[name].model_copy(update={"parent": self._keys.public})
            keys = keys if self._transport == "curve" else None
            dialer = Dialer(self._address, keys, session)
            child = self._stack.enter_context(closing(TcpUplink(dialer)))
        return child, await heard(child)

    def ask(self, round_):
        signal = Order(0, round_, (1.0, 2.0))
        return asyncio.create_task(self.hub.ask([(signal, ["a", "b"])], Offer, (0, round_)))

    def counts(self):
        return {kind: counts for _, kind, *counts in self.hub.port.counter.take()}


async def heard(child):
    async with asyncio.timeout(60):
        return CODEC.decode(await child.receive())


async def echo(child):
    signal = await heard(child)
    child.send(CODEC.encode(Offer(*signal[:2], signal.price)))


@pytest.fixture(params=["memory", "tcp", "curve"])
async def link(request):
    with ExitStack() as stack:
        yield Link(request.param, stack)


@pytest.fixture
async def children(link):
    joined = [await link.join(name) for name in "ab"]
    assert [type(answer) for _, answer in joined] == [Welcome, Welcome]
    return [child for child, _ in joined]


async def test_replies_come_in_the_members_order_and_each_is_counted_once(link, children):
    asking = link.ask(1)
    for child in reversed(children):
        await echo(child)
    assert list((await asking).items()) == [(name, Offer(0, 1, (1.0, 2.0))) for name in "ab"]
    counts = link.counts()
    assert (counts[KINDS[Order] + IN_A_ROUND][:2], counts[KINDS[Offer] + IN_A_ROUND][:2]) == (
        [2, 30],
        [2, 30],
    )


async def test_a_silent_member_costs_one_deadline_and_its_late_reply_does_no_harm(link, children):
    quick, slow = children
    asking = link.ask(1)
    await echo(quick)
    assert list(await asking) == ["a"]
    assert (waited := link.hub.waited_seconds) > 0

    asking = link.ask(2)
    await echo(quick)
    assert list(await asking) == ["a"]
    assert link.hub.waited_seconds == waited

    await echo(slow)
    await link.hub.roster.wait_for_all(60)
    asking = link.ask(3)
    for child in (slow, slow, quick):
        await echo(child)
    assert [plan.round for plan in (await asking).values()] == [3, 3]
    assert link.counts()[DROPPED][0] == 2


async def test_faulty_frames_are_counted_and_do_not_end_the_round(link, children):
    asking, plan = link.ask(1), CODEC.encode(Offer(0, 1, (9, 9)))
    faulty = [plan[:-1], bytes(70_000), CODEC.encode(Offer(0, 1, (float("nan"), 0)))]
    faulty += [CODEC.encode(Offer(0, 7, (9, 9))), CODEC.encode(Welcome())]
    for frame in faulty:
        children[0].send(frame)
    for child in children:
        await echo(child)
    assert {plan.power for plan in (await asking).values()} == {(1.0, 2.0)}
    assert link.counts()[DROPPED][0] == len(faulty)


@pytest.mark.parametrize(
    ("hello", "cause"),
    [
        (("c",), "not a member"),
        (("b", "other"), "another scenario"),
        (("b", PRINT, 1), "upgrade Tieline on this node"),
    ],
)
async def test_both_ends_learn_why_a_child_is_refused(link, capsys, hello, cause):
    await link.join("a")
    _, answer = await link.join(*hello)
    assert type(answer) is Refusal
    assert cause in answer.reason
    assert cause in capsys.readouterr().err
    assert link.hub.roster.present == {"a"}


async def test_a_second_copy_is_refused_while_the_first_answers(link):
    first, _ = await link.join("a")
    joining = asyncio.create_task(link.join("a"))
    assert type(await heard(first)) is Probe
    first.send(CODEC.encode(Alive()))
    assert "duplicate name" in (await joining)[1].reason


async def test_a_newer_connection_replaces_one_that_is_silent(link):
    first, _ = await link.join("a")
    second, answer = await link.join("a")
    assert type(answer) is Welcome
    assert type(await heard(first)) is Probe
    assert "taken its place" in (await heard(first)).reason
    asking = link.ask(1)
    await echo(second)
    assert list(await asking) == ["a"]


async def test_a_frame_above_the_cap_cuts_the_connection_unread(link):
    if link._transport == "memory":
        pytest.skip("only ZeroMQ has the cap")
    child, _ = await link.join("a")
    child.send(bytes(LARGEST_FRAME + 1))
    assert type(await heard(child)) is Welcome, "it has dialled and joined again"
    assert DROPPED not in link.counts()


def test_tcp_itself_probes_an_idle_link():
    with zmq.Context() as context, new_socket(context, zmq.DEALER, "127.0.0.1:1", 210)[0] as socket:
        assert (socket.tcp_keepalive, socket.tcp_keepalive_idle) == (1, 210)


def test_children_in_memory_go_through_their_stages_together_and_reply_by_the_flush():
    events = []

    def stages(frame):
        for stage in range(len(frame)):
            events.append((frame, stage))
            yield None
        yield frame.upper()

    port = MemoryPort()
    port.open(lambda peer, frame, holder: events.append((peer, frame)))
    for peer, frame in [(b"0", b"aa"), (b"1", b"b")]:
        port.connect(stages)
        port.send(peer, frame)
    port.flush()
    assert events == [(b"aa", 0), (b"b", 0), (b"aa", 1), (b"1", b"B"), (b"0", b"AA")]
