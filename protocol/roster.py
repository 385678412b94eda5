"""Who is on the other end of a parent's port, and who may join."""

import asyncio
from collections.abc import Callable, Sequence

from gridmodel.settings import Settings
from node_io.log import Log, worth_logging
from protocol.messages import Hello, Message, Probe, Refusal, Welcome
from user_input.names import some

_LONGEST_PROBE_SECONDS = 3.0
_REMINDER_SECONDS = 5.0


class Roster:
    """Admits a parent's members, and knows which are there.

    A member is `present` while it keeps its deadlines. Where members must also say that they are
    ready, they are `preparing` until they do. `excuse` is called for a member that will not answer
    what it was last asked.
    """

    def __init__(
        self,
        names: Sequence[str],
        settings: Settings,
        tell: Callable[[bytes, Message], bool],
        excuse: Callable[[str], None],
        log: Log,
        needs_ready: bool,
    ) -> None:
        self.names = tuple(names)
        self.network = settings.network
        self.hellos: dict[str, Hello] = {}
        self.peer_of: dict[str, bytes] = {}
        self.name_of: dict[bytes, str] = {}
        self.present: set[str] = set()
        self.preparing: set[str] = set()
        self._known = frozenset(names)
        self._fingerprint = settings.fingerprint
        self._tell = tell
        self._log = log
        self._needs_ready = needs_ready
        self._excuse = excuse
        self._changed = asyncio.Event()
        self._refusals = 0
        self._claims: dict[str, tuple[bytes, Hello, asyncio.TimerHandle]] = {}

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
        elif self.peer_of.get(name, peer) != peer and name in self.expected:
            self._challenge(peer, hello)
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

    def mark_absent(self, name: str) -> None:
        self.present.discard(name)
        self.preparing.discard(name)
        self._grant_claim(name)

    def proved_alive(self, name: str) -> None:
        if claim := self._claims.pop(name, None):
            claim[2].cancel()
            self.refuse(claim[0], f"duplicate name: a node called {name!r} is connected already")

    async def wait_for_all(self, seconds: float) -> None:
        """Waits until all are present, or for so long.

        A member that is still preparing gets as long again.
        """
        everyone = len(self.names)
        await self._wait(lambda: len(self.present) + len(self.preparing) == everyone, seconds)
        await self._wait(lambda: not self.preparing, seconds + 1)
        if self.missing:
            self._log.warning("going on without", missing=some(self.missing))

    @property
    def expected(self) -> set[str]:
        """The members that are waited for.

        A newcomer is, or a quick run would leave it steps behind.
        """
        return self.present | self.preparing if self.preparing else self.present

    @property
    def missing(self) -> list[str]:
        return [name for name in self.names if name not in self.present]

    async def _wait(self, is_over: Callable[[], bool], seconds: float) -> None:
        clock = asyncio.get_running_loop().time
        end = clock() + seconds
        reminder = clock() + 0.5
        while not is_over() and clock() < end:
            self._changed.clear()
            try:
                async with asyncio.timeout_at(min(end, reminder)):
                    await self._changed.wait()
            except TimeoutError:
                self._log.info("waiting for", missing=some(self.missing))
                reminder = clock() + _REMINDER_SECONDS

    def _challenge(self, peer: bytes, hello: Hello) -> None:
        """Lets a second connection have a name, unless somebody answers on the first.

        After a NAT's timeout the first still looks open, so only an answer proves anything.
        """
        name = hello.name
        if earlier := self._claims.get(name):
            earlier[2].cancel()
            if earlier[0] != peer:
                self._tell(earlier[0], Refusal(f"duplicate name: another {name!r} is joining"))
        seconds = min(self.network.timeout_seconds, _LONGEST_PROBE_SECONDS)
        timer = asyncio.get_running_loop().call_later(seconds, self._grant_claim, name)
        self._claims[name] = peer, hello, timer
        if not self._tell(self.peer_of[name], Probe()):
            self._grant_claim(name)

    def _grant_claim(self, name: str) -> None:
        if claim := self._claims.pop(name, None):
            peer, hello, timer = claim
            timer.cancel()
            if peer not in self.name_of:
                self._admit(peer, hello)

    def _admit(self, peer: bytes, hello: Hello) -> None:
        name = hello.name
        old = self.peer_of.get(name, peer)
        if old != peer:
            del self.name_of[old]
            self._excuse(name)
            self._tell(old, Refusal(f"duplicate name: another {name!r} has taken its place"))
        self.hellos[name] = hello
        self.peer_of[name] = peer
        self.name_of[peer] = name
        self.mark_present(name)
        if self._needs_ready:
            self.present.discard(name)
            self.preparing.add(name)
        self._log.debug("admitted", member=name)
        self._tell(peer, Welcome())
