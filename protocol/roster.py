"""Who is on the other end of a parent's port, and who may join."""

import asyncio
from collections.abc import Callable, Sequence

from gridmodel.names import some
from protocol.messages import Hello, Message, Refusal, Welcome
from protocol.transport import Log, worth_logging

# How long a probed connection has to turn out dead before its name counts as taken.
_PROBE_SECONDS = 0.5
_REMINDER_SECONDS = 5.0


class Roster:
    """A member is `present` while it keeps its deadlines. Only the present are waited for.

    Where members must also say that they are ready, they are `preparing` until they do.
    """

    def __init__(
        self,
        names: Sequence[str],
        fingerprint: str,
        tell: Callable[[bytes, Message], bool],
        log: Log,
        needs_ready: bool,
    ) -> None:
        self.names = tuple(names)
        self.hellos: dict[str, Hello] = {}
        self.peer_of: dict[str, bytes] = {}
        self.name_of: dict[bytes, str] = {}
        self.present: set[str] = set()
        self.preparing: set[str] = set()
        self._known, self._fingerprint = frozenset(names), fingerprint
        self._tell, self._log, self._needs_ready = tell, log, needs_ready
        self._changed, self._refusals = asyncio.Event(), 0

    def consider(self, peer: bytes, hello: Hello, holder: str | None) -> None:
        name = hello.name
        if holder is not None and holder != name:
            self.refuse(peer, f"the key of {holder!r} does not admit {name!r}; use its own bundle")
        elif hello.fingerprint != self._fingerprint:
            self.refuse(
                peer,
                f"{name!r} has another scenario or other settings (fingerprint "
                f"{hello.fingerprint[:16]}, not {self._fingerprint}); "
                "use bundles of one deployment",
            )
        elif name not in self._known:
            self.refuse(peer, f"{name!r} is not a member here; check the address")
        elif self.name_of.get(peer, name) != name:
            self.refuse(peer, f"this connection has joined as {self.name_of[peer]!r} already")
        elif self._is_taken(name, peer):
            asyncio.get_running_loop().call_later(_PROBE_SECONDS, self._decide, peer, hello)
        else:
            self._admit(peer, hello)

    def refuse(self, peer: bytes, reason: str) -> None:
        self._refusals += 1
        if worth_logging(self._refusals):
            self._log.warning("refused a node", reason=reason)
        self._tell(peer, Refusal(reason[:1000]))

    def mark_present(self, name: str) -> None:
        self.preparing.discard(name)
        self.present.add(name)
        self._changed.set()

    async def wait_for_all(self, seconds: float) -> None:
        """Go on when all are present. One that is still preparing gets as long again."""
        everyone = len(self.names)
        await self._wait(lambda: len(self.present) + len(self.preparing) == everyone, seconds)
        await self._wait(lambda: not self.preparing, seconds + 1)
        if self.missing:
            self._log.warning("going on without", missing=some(self.missing))

    async def wait_for_any(self, seconds: float) -> None:
        await self._wait(lambda: bool(self.present), seconds)

    @property
    def missing(self) -> list[str]:
        return [name for name in self.names if name not in self.present]

    async def _wait(self, is_over: Callable[[], bool], seconds: float) -> None:
        clock = asyncio.get_running_loop().time
        end, reminder = clock() + seconds, clock() + 0.5
        while not is_over() and clock() < end:
            self._changed.clear()
            try:
                async with asyncio.timeout_at(min(end, reminder)):
                    await self._changed.wait()
            except TimeoutError:
                self._log.info("waiting for", missing=some(self.missing))
                reminder = clock() + _REMINDER_SECONDS

    def _is_taken(self, name: str, peer: bytes) -> bool:
        """Writing to the old connection is what shows whether anyone is still on it."""
        old = self.peer_of.get(name, peer)
        active = name in self.present or name in self.preparing
        return old != peer and active and self._tell(old, Welcome())

    def _decide(self, peer: bytes, hello: Hello) -> None:
        if peer in self.name_of:  # It has joined under some name in the meantime.
            return
        if self._is_taken(hello.name, peer):
            self.refuse(peer, f"duplicate name: a node called {hello.name!r} is connected already")
        else:
            self._admit(peer, hello)

    def _admit(self, peer: bytes, hello: Hello) -> None:
        name = hello.name
        old = self.peer_of.get(name, peer)
        if old != peer:
            del self.name_of[old]
            self._tell(old, Refusal(f"duplicate name: another {name!r} has taken its place"))
        self.hellos[name], self.peer_of[name], self.name_of[peer] = hello, peer, name
        self.mark_present(name)
        if self._needs_ready:
            self.present.discard(name)
            self.preparing.add(name)
        self._log.debug("admitted", member=name)
        self._tell(peer, Welcome())
