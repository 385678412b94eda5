"""A parent's side of its links: it asks its children, with a deadline, and meters all of it."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gridmodel.names import some
from protocol.codec import BadMessageError, Codec, OtherVersionError
from protocol.delays import Delays
from protocol.messages import (
    DROPPED,
    KINDS,
    SET_UP,
    Busy,
    Farewell,
    Hello,
    Message,
    Ready,
    Refusal,
    Summary,
)
from protocol.meter import Meter, wire_size
from protocol.roster import Roster
from protocol.transport import Log, Port, worth_logging

Reply = TypeVar("Reply", bound=Message)
Requests: TypeAlias = Sequence[tuple[Message, Sequence[str]]]


@dataclass(slots=True)
class _Round:
    """A reply belongs here if it is of this `kind` and its first fields are `turn`."""

    kind: type[Any]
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
    """With `relays`, the children are central entities: each is metered apart, and says `Ready`.

    Traffic is filed under `step`. `waited_seconds` adds up the time that rounds spent on
    emulated links and on missed deadlines, along the slowest path.
    """

    def __init__(
        self,
        port: Port,
        codec: Codec,
        names: Sequence[str],
        fingerprint: str,
        timeout_seconds: float,
        log: Log,
        delays: Delays | None = None,
        relays: bool = False,
    ) -> None:
        self.step, self.waited_seconds = SET_UP, 0.0
        self.meter = Meter(port.encrypted)
        self.meters = {name: Meter(port.encrypted) if relays else self.meter for name in names}
        self.roster = Roster(names, fingerprint, self._tell, log, needs_ready=relays)
        self._port, self._codec, self._log, self._delays = port, codec, log, delays
        self._timeout, self._relays, self._dropped = timeout_seconds, relays, 0
        self._loop = asyncio.get_running_loop()
        self._round: _Round | None = None
        port.open(self._receive)

    async def ask(
        self, requests: Requests, kind: type[Reply], turn: tuple[int, ...]
    ) -> dict[str, Reply]:
        """Send each request to its members, and return the replies that came in time.

        An absent member is asked too, but not waited for. Any reply makes it present again.
        """
        roster, began = self.roster, self._loop.time()
        sends = self._addressed(requests)
        names = [send[0] for send in sends]
        self._round = current = _Round(kind, turn, set(names), roster.present.intersection(names))
        sent_at = self._send_all(sends)
        current.deadline = self._loop.time() + self._timeout
        if self._port.real_time:
            current.deadline += max(sent_at, default=0)
        try:
            await self._collect(current)
        finally:
            self._round, self._last = None, current
        replies = {name: current.replies[name] for name in names if name in current.replies}
        if current.awaited:
            roster.present -= current.awaited
            late = some([name for name in names if name in current.awaited])
            place = dict(zip(("step", "round"), turn, strict=False))
            self._log.warning("missed the deadline", members=late, **place)
            self.waited_seconds += self._loop.time() - began
        elif replies and (self._delays or self._relays):
            await self._travel_back(current, dict(zip(names, sent_at, strict=False)), replies)
        return replies

    def tell_all(self, message: Message) -> None:
        for peer in list(self.roster.name_of):
            self._tell(peer, message)

    def dismiss(self, reason: str) -> None:
        self.tell_all(Refusal("".join(c if c.isprintable() else " " for c in reason[:1000])))

    def reject(self, name: str, cause: str) -> None:
        """Count as dropped a member's last reply, which proved wrong only once it was read."""
        self.meters[name].refile(self.step, KINDS[self._last.kind], self._last.payloads[name])
        self._complain(name, cause)

    def _complain(self, name: str | None, cause: str) -> None:
        self._dropped += 1
        if worth_logging(self._dropped):
            self._log.warning(
                "dropped a message", sender=name, cause=cause, step=self.step, dropped=self._dropped
            )

    def _addressed(self, requests: Requests) -> list[tuple[str, int, bytes]]:
        joined, preparing = self.roster.peer_of, self.roster.preparing
        sends = []
        for request, names in requests:
            kind, frame = KINDS[type(request)], self._codec.encode(request)
            sends += [(n, kind, frame) for n in names if n in joined and n not in preparing]
        return sends

    def _send_all(self, sends: list[tuple[str, int, bytes]]) -> list[float]:
        """Returns when each request arrives, if a link is emulated."""
        if not self._delays:
            for send in sends:
                self._send(*send)
            return []
        sizes = [wire_size(len(frame), self._port.encrypted) for _, _, frame in sends]
        times: list[float] = self._delays.down(np.array(sizes, dtype=float)).tolist()
        for send, seconds in zip(sends, times, strict=True):
            if self._port.real_time and send[0] in self.roster.present:
                self._loop.call_later(seconds, self._send, *send)
            else:
                self._send(*send)
        return times

    def _send(self, name: str, kind: int, frame: bytes) -> None:
        if self._port.send(self.roster.peer_of[name], frame):
            self.meters[name].count(self.step, kind, len(frame))
        elif name in self.roster.present:
            self.roster.present.discard(name)
            self._log.warning("lost the connection", member=name, step=self.step)
            if self._round:
                self._round.excuse(name)

    def _tell(self, peer: bytes, message: Message) -> bool:
        frame = self._codec.encode(message)
        meter = self.meters.get(self.roster.name_of.get(peer, ""), self.meter)
        if delivered := self._port.send(peer, frame):
            meter.count(SET_UP, KINDS[type(message)], len(frame))
        return delivered

    async def _collect(self, current: _Round) -> None:
        while current.awaited and self._loop.time() < current.deadline:
            alarm = self._loop.call_at(current.deadline, current.done.set)
            await current.done.wait()
            current.done.clear()
            alarm.cancel()

    async def _travel_back(
        self, current: _Round, sent_at: dict[str, float], replies: dict[str, Reply]
    ) -> None:
        """Add up this round's waiting, and on a real clock hold the replies until they are due."""
        below = [max(getattr(reply, "waited_seconds", 0.0), 0.0) for reply in replies.values()]
        ready = np.array([sent_at.get(name, 0.0) for name in replies]) + below
        if not self._delays:
            self.waited_seconds += float(ready.max())
            return
        sizes = [wire_size(current.payloads[name], self._port.encrypted) for name in replies]
        back = self._delays.up(ready, np.array(sizes, dtype=float))
        self.waited_seconds += float(back.max())
        if self._port.real_time:
            arrived = np.array([current.arrivals[name] for name in replies])
            await asyncio.sleep((arrived + back - ready).max() - self._loop.time())

    def _receive(self, peer: bytes, frame: bytes, holder: str | None) -> None:
        name = self.roster.name_of.get(peer)
        if holder is not None and holder != name:
            name = None
        try:
            message = self._codec.decode(frame)
            current = self._round
            if (
                current
                and type(message) is current.kind
                and name in current.asked
                and message[: len(current.turn)] == current.turn
            ):
                self._accept(current, name, message, len(frame))
            else:
                self._aside(peer, name, holder, message, len(frame))
        except BadMessageError as error:
            self.meters.get(name or "", self.meter).count(self.step, DROPPED, len(frame))
            self._complain(name, str(error))
            if isinstance(error, OtherVersionError):
                self.roster.refuse(peer, str(error))

    def _accept(self, current: _Round, name: str, reply: Message, payload: int) -> None:
        self.meters[name].count(self.step, KINDS[current.kind], payload)
        current.asked.remove(name)
        current.replies[name], current.payloads[name] = reply, payload
        if self._delays:
            current.arrivals[name] = self._loop.time()
        if self._relays:
            self._keep_tally(name, reply)
        self.roster.present.add(name)
        current.excuse(name)

    def _aside(
        self, peer: bytes, name: str | None, holder: str | None, message: Message, payload: int
    ) -> None:
        """Deal with whatever is not an awaited reply."""
        kind = KINDS[type(message)]
        if type(message) is Hello:
            self.meters.get(message.name, self.meter).count(SET_UP, kind, payload)
            self.roster.consider(peer, message, holder)
        elif name is None:
            raise BadMessageError("the sender has not joined")
        elif self._relays and type(message) is Ready:
            self.meters[name].count(SET_UP, kind, payload)
            self.roster.mark_present(name)
        elif self._relays and type(message) is Busy:
            self.meters[name].count(self.step, kind, payload)
            if self._round and name in self._round.awaited:
                self._round.deadline = max(self._round.deadline, self._loop.time() + self._timeout)
        else:
            if name not in self.roster.preparing:
                self.roster.mark_present(name)
            if self._relays:
                self._keep_tally(name, message)
            raise BadMessageError(f"a {type(message).__name__.lower()} came late or out of turn")

    def _keep_tally(self, name: str, message: Message) -> None:
        if isinstance(message, Summary | Farewell):
            self.meters[name].relayed += message.tally
