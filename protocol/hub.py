"""A parent's side of its links: it asks its children, and waits for them until a deadline."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, TypeAlias, TypeVar

from gridmodel.links import Link
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.codec import OtherVersionError
from protocol.encodings.codecs import ParentCodecs
from protocol.fields import BadMessageError
from protocol.messages import (
    SET_UP,
    Alive,
    Booking,
    Hello,
    Message,
    Refusal,
    Welcome,
    heading_of,
)
from protocol.roster import Roster
from protocol.traffic.counting_port import CountingPort
from protocol.traffic.emulation import Emulation
from protocol.transports.interface import Port
from user_input.names import some

Reply = TypeVar("Reply", bound=Message)
Requests: TypeAlias = Sequence[tuple[Message, Sequence[str]]]


@dataclass(slots=True)
class _Round:
    """A round: the requests that were sent together, and the replies so far."""

    kinds: tuple[type[Any], ...]
    turn: tuple[int, ...]
    asked: set[str]
    awaited: set[str]
    deadline: float = 0.0
    replies: dict[str, Any] = field(default_factory=dict)
    payloads: dict[str, int] = field(default_factory=dict)
    arrivals: dict[str, float] = field(default_factory=dict)
    done: asyncio.Event = field(default_factory=asyncio.Event)

    def excuse(self, name: str) -> None:
        self.awaited.discard(name)
        if not self.awaited:
            self.done.set()


class Hub:
    """Sends requests to a node's children, and collects their replies until a deadline.

    `name` is the node's own. `waited_seconds` adds up the time that rounds spent on emulated
    links and on missed deadlines, along the slowest path. `unasked` has the last booking that each
    member has sent of its own accord.
    """

    _children_are_parents = False

    def __init__(
        self, port: Port, names: Sequence[str], settings: Settings, log: Log, name: str
    ) -> None:
        network = settings.network
        relays = self._children_are_parents
        link, self._timeout = self._links(settings)
        self.waited_seconds = 0.0
        self.unasked: dict[str, Booking] = {}
        self.port = CountingPort(port, names, relays, log)
        self.roster = Roster(names, settings, self._tell, self._excuse, log, relays)
        self._codecs = ParentCodecs(settings, relays, self.roster.peer_of)
        self._emulation = Emulation(link, name, port) if link else None
        self._is_real_time = port.real_time
        self._flush = port.flush
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._round: _Round | None = None
        self._takes_bookings = settings.leases and not relays
        is_silent = settings.keeps_silence and not relays
        self._quiet_seconds = inf if is_silent else network.keep_alive_seconds
        self._last_asked = dict[str, float]()
        self._keep_alive()
        port.open(self._receive)

    @staticmethod
    def _links(settings: Settings) -> tuple[Link | None, float]:
        """Returns the link that is to be emulated, and the seconds that a reply may take."""
        return settings.network.link, settings.network.timeout_seconds

    async def ask(
        self,
        requests: Requests,
        kind: type[Reply] | tuple[type[Reply], ...],
        turn: tuple[int, ...],
        extra_seconds: float = 0,
    ) -> dict[str, Reply]:
        """Sends each request to its members, and returns the replies that came in time.

        An absent member is asked too, but waited for only during the `extra_seconds`, which pass
        anyway. Any reply makes it present again.
        """
        roster = self.roster
        began = self._loop.time()
        sends = self._addressed(requests)
        kinds = kind if isinstance(kind, tuple) else (kind,)
        self._round = current = _Round(kinds, turn, set(sends), roster.expected.intersection(sends))
        self._last_asked.update(dict.fromkeys(sends, began))
        held = self._send_all(sends)
        current.deadline = self._loop.time() + self._timeout + held + extra_seconds
        try:
            await self._collect(current, began + extra_seconds)
        finally:
            self._round = None
            self._last = current
            self._codecs.start_afresh(current.asked)
        replies = {name: current.replies[name] for name in sends if name in current.replies}
        if late := [name for name in sends if name in current.awaited]:
            place = dict(zip(("step", "round"), turn, strict=False))
            self._log.warning("missed the deadline", members=some(late), **place)
            self.waited_seconds += max(self._loop.time() - began - extra_seconds, 0.0)
            for name in late:
                roster.mark_absent(name)
        elif self._emulation or self._children_are_parents:
            await self._add_waiting(current)
        return replies

    async def listen(
        self, requests: Requests, kind: type[Reply], turn: tuple[int, ...]
    ) -> dict[str, Reply]:
        """Sends requests that need no answer, and returns those that come in `listen_seconds`.

        Silence shows only once that time is over, so a round in which any is silent takes it all.
        """
        sends = self._addressed(requests)
        self._round = current = _Round((kind,), turn, set(sends), set(sends))
        self._last_asked.update(dict.fromkeys(sends, self._loop.time()))
        held = self._send_all(sends)
        seconds = self.roster.network.listen_seconds
        current.deadline = self._loop.time() + held + seconds * self._is_real_time
        try:
            await self._collect(current, 0.0)
        finally:
            self._round = None
            self._last = current
        if self._emulation:
            before = self.waited_seconds
            await self._add_waiting(current)
            if current.asked:  # A reply would have taken as long as the request.
                silence = 2 * self._emulation.last_arrival + seconds
                self.waited_seconds = max(self.waited_seconds, before + silence)
        return {name: current.replies[name] for name in sends if name in current.replies}

    async def tell(self, requests: Requests) -> None:
        """Sends messages that are not to be answered, and waits while a link holds them back."""
        await asyncio.sleep(self._send_all(self._addressed(requests)))
        if self._emulation:
            self.waited_seconds += self._emulation.last_arrival

    def tell_all(self, message: Message) -> None:
        for peer in list(self.roster.name_of):
            self._tell(peer, message)

    def dismiss(self, reason: str) -> None:
        self.tell_all(Refusal("".join(c if c.isprintable() else " " for c in reason[:1000])))

    def reject(self, name: str, cause: str) -> None:
        """Counts as dropped a member's last reply, which proved wrong only once it was read."""
        last = self._last
        self.port.dropped(name, last.payloads[name], cause, was=heading_of(last.replies[name]))

    def close(self) -> None:
        self._keeper.cancel()

    def _keep_alive(self) -> None:
        """Breaks a long silence, since a child cannot tell an idle parent from a dead one."""
        now = self._loop.time()
        quiet = self._quiet_seconds
        for name, peer in self.roster.peer_of.items():
            if self._last_asked.setdefault(name, now) + quiet <= now:
                self._last_asked[name] = now
                self._tell(peer, Welcome(), max(self.port.step, 0))
        pause = self.roster.network.give_up_seconds / 12
        self._keeper = self._loop.call_later(pause, self._keep_alive)

    def _addressed(self, requests: Requests) -> dict[str, tuple[int, bytes]]:
        joined = self.roster.peer_of
        sends = {}
        for request, names in requests:
            heading = heading_of(request)
            frames = self._codecs.frames(request, [name for name in names if name in joined])
            sends.update({name: (heading, frame) for name, frame in frames.items()})
        return sends

    def _send_all(self, sends: dict[str, tuple[int, bytes]]) -> float:
        """Sends the requests, and returns how long an emulated link holds the last one back."""
        roster = self.roster
        port = self.port

        def send(name: str) -> None:
            delivered = port.send(roster.peer_of[name], name, *sends[name], port.step)
            if not delivered and name in roster.expected:
                self._log.warning("lost the connection", member=name, step=port.step)
                self._excuse(name)
                roster.mark_absent(name)

        held = {n: sends[n][1] for n in sends if n in roster.present} if self._emulation else {}
        for name in sends:
            if name not in held:
                send(name)
        seconds = self._emulation.depart(held, send) if self._emulation else 0.0
        self._flush()
        return seconds

    def _tell(self, peer: bytes, message: Message, step: int = SET_UP) -> bool:
        name = self.roster.name_of.get(peer)
        frame = self._codecs.shared.encode(message)
        delivered = self.port.send(peer, name, heading_of(message), frame, step)
        self._flush()
        return delivered

    def _excuse(self, name: str) -> None:
        if self._round:
            self._round.excuse(name)

    async def _collect(self, current: _Round, open_until: float) -> None:
        while current.asked:
            end = current.deadline if current.awaited else open_until
            if self._loop.time() >= end:
                return
            alarm = self._loop.call_at(end, current.done.set)
            await current.done.wait()
            current.done.clear()
            alarm.cancel()

    async def _add_waiting(self, current: _Round) -> None:
        below = {
            name: max(getattr(reply, "waited_seconds", 0.0), 0.0)
            for name, reply in current.replies.items()
        }
        if self._emulation:
            seconds = await self._emulation.come_back(current.payloads, current.arrivals, below)
        else:
            seconds = max(below.values(), default=0.0)
        self.waited_seconds += seconds

    def _receive(self, peer: bytes, frame: bytes, holder: str | None) -> None:
        name = self.roster.name_of.get(peer)
        if holder is not None and holder != name:
            name = None
        try:
            message = self._codecs.of(name).decode(frame)
            current = self._round
            if type(message) is Hello:
                self.port.received(message.name, message, len(frame), SET_UP)
                self.roster.consider(peer, message, holder)
            elif name is None:
                raise BadMessageError("the sender has not joined")
            elif (
                current
                and type(message) in current.kinds
                and name in current.asked
                and message[: len(current.turn)] == current.turn
            ):
                self._accept(current, name, message, len(frame))
            else:
                self._aside(name, message, len(frame))
        except BadMessageError as error:
            self.port.dropped(name, len(frame), str(error))
            if isinstance(error, OtherVersionError):
                self.roster.refuse(peer, str(error))

    def _accept(self, current: _Round, name: str, reply: Message, payload: int) -> None:
        self.port.received(name, reply, payload, self.port.step)
        current.asked.remove(name)
        current.replies[name] = reply
        current.payloads[name] = payload
        if self._emulation:
            current.arrivals[name] = self._loop.time()
        if self._children_are_parents:
            self.port.keep_tally(name, reply)
        if name not in self.roster.present:
            self.roster.mark_present(name)
        current.excuse(name)

    def _aside(self, name: str, message: Message, payload: int) -> None:
        """Deals with whatever a member sends that is not an awaited reply."""
        if type(message) is Alive:
            self.port.received(name, message, payload, SET_UP)
            self.roster.proved_alive(name)
        elif type(message) is Booking and self._takes_bookings and not message.round:
            self.port.received(name, message, payload, self.port.step)
            self.roster.mark_present(name)
            self.unasked[name] = message
        else:
            self.roster.mark_present(name)
            self.port.keep_tally(name, message)
            raise BadMessageError(f"its {type(message).__name__.lower()} came late or out of turn")
