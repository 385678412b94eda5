"""A child's side of a link, without the I/O: what it says, and when it redials or gives up."""

from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import Protocol, TypeAlias, runtime_checkable

from gridmodel.settings import NetworkTable
from node_io.log import Log, worth_logging
from protocol.encodings.codecs import Codecs
from protocol.fields import BadMessageError
from protocol.messages import Alive, Hello, Message, Order, Probe, Refusal, Welcome
from user_input.errors import RunError

CHECK_SECONDS = 0.5  # How often a transport tells of silence.
_SUSPENDED_CHECKS = 6
_REMINDER_SECONDS = 10.0
_SUSPICIOUS_HANDSHAKES = 3
_GUESS = "A parent with other keys does that, but so does a proxy or a bad link."

# Handles a message in stages, of which the last may yield a reply, and all others yield None.
Stages: TypeAlias = Callable[[Message], Iterable[Message | None]]


class LostParentError(RunError):
    """This node is sound, but has nobody left to work for."""


class RefusedError(LostParentError):
    """The parent will not have this node, or has ended the run."""


@runtime_checkable
class OwnClock(Protocol):
    """A child that goes by a clock of its own, and may speak first."""

    def seconds_to_wait(self) -> float: ...

    def wake(self) -> Message | None:
        """Does whatever is due, and returns anything that is to be sent."""


class Session:
    """A child's side of its link: what it says, and when it dials again or gives up.

    A transport tells it of each connection, each frame, and the silence between them. A child
    that `keeps_silence` never gives up, and doubts its connection only while it awaits an answer.
    """

    def __init__(
        self,
        codecs: Codecs,
        hello: Callable[[], Hello],
        parent: str,
        network: NetworkTable,
        log: Log,
        keeps_silence: bool = False,
    ) -> None:
        self.codec = codecs.for_connection(is_child=True)
        self.parent = parent
        self.log = log
        self.address = "memory"
        self.connected = self.welcomed = self.running = False
        self._codecs = codecs
        self._hello = hello
        self.network = network
        self._keeps_silence = keeps_silence
        self._awaits_answer = False
        self._dropped = self._broken_handshakes = 0
        self._silent_since: float | None = None
        self._dialled = self._reminder = self._looked = 0.0

    def on_connected(self) -> bytes:
        """Returns the hello to send."""
        self.connected = True
        self.welcomed = False
        self._broken_handshakes = 0
        self.codec = self._codecs.for_connection(is_child=True)
        return self.hello_frame()

    def hello_frame(self) -> bytes:
        return self.codec.encode(self._hello())

    def on_disconnected(self) -> None:
        if self.welcomed:  # The parent was well until now, however long it had been idle.
            self.restart_patience()
        self.connected = self.welcomed = False

    def on_broken_handshake(self, keys_differ: bool) -> None:
        """Takes in that a handshake has failed.

        Only the parent's own word, or its greeting, is evidence that the `keys_differ`.
        """
        if keys_differ:
            raise RefusedError(
                f"Turned away by {self.parent} at {self.address}: the keys do not match, or only "
                "one end has any. Use bundles of one deployment."
            )
        self._broken_handshakes += 1
        if self._broken_handshakes == _SUSPICIOUS_HANDSHAKES:
            self.log.warning(f"handshakes keep breaking off. {_GUESS}", address=self.address)

    def on_silence(self, now: float, every_seconds: float = CHECK_SECONDS) -> bool:
        """Returns whether to drop this connection and dial again.

        A transport calls this so often. A much longer gap means that this node was suspended, and
        then the silence says nothing of its parent.
        """
        if self._keeps_silence and self.welcomed and not self._awaits_answer:
            self.restart_patience()
        was_suspended = now - self._looked > _SUSPENDED_CHECKS * every_seconds
        self._looked = now
        if self._silent_since is None or was_suspended:
            self._silent_since = self._dialled = now
            self._reminder = max(self._reminder, now + CHECK_SECONDS)
        network = self.network
        left = self._silent_since + self._patience() - now
        if left < 0:
            broke_off = self._broken_handshakes >= _SUSPICIOUS_HANDSHAKES
            raise LostParentError(
                f"Gave up on {self.parent} at {self.address}: nothing heard for "
                f"{self._patience():g} s. {f'Handshakes broke off. {_GUESS} ' * broke_off}"
                "Check that it runs and can be reached, then start again."
            )
        if not self.welcomed and now >= self._reminder:
            self._reminder = now + max(_REMINDER_SECONDS, network.pace_seconds * (left == inf))
            patience = {} if left == inf else {"gives_up_in_seconds": round(left)}
            self.log.info("waiting for", parent=self.parent, address=self.address, **patience)
        if self.connected and now - self._dialled > network.redial_seconds:
            self.log.warning("the connection is silent; dialling again", parent=self.parent)
            self.connected = False
            self.welcomed = False
            self._dialled = now
            return True
        return False

    def restart_patience(self) -> None:
        self._silent_since = None

    def answer(self, frame: bytes, handle: Callable[[Message], Message | None]) -> bytes | None:
        """Decodes a frame, has it handled, and returns the reply if there is one.

        `handle` sees one welcome for each connection, and all that asks for work.
        """
        self._silent_since = None
        self._awaits_answer = False
        try:
            message = self.codec.decode(frame)
            is_a_round = type(message) is Order and message.round
            reply = handle(message) if is_a_round else self._reply(message, handle)
        except BadMessageError as error:
            self.drop(error)
            return None
        return None if reply is None else self.codec.encode(reply)

    def answer_in_stages(self, frame: bytes, stages: Stages) -> Iterator[bytes | None]:
        """Does what `answer` does, but pauses after each stage. The last yields any reply."""
        asked: list[Message] = []
        yield self.answer(frame, asked.append)
        try:
            for reply in stages(*asked) if asked else ():
                yield None if reply is None else self.codec.encode(reply)
        except BadMessageError as error:
            self.drop(error)

    def unasked(self, message: Message | None) -> bytes | None:
        """Returns the frame of what the child says of its own accord, if it has a link for that."""
        if message is None or not self.welcomed:
            return None
        self._awaits_answer = True
        return self.codec.encode(message)

    def drop(self, error: BadMessageError) -> None:
        self._dropped += 1
        if worth_logging(self._dropped):
            self.log.warning("dropped a message", cause=str(error), dropped=self._dropped)

    def _reply(
        self, message: Message, handle: Callable[[Message], Message | None]
    ) -> Message | None:
        if type(message) is Refusal:
            raise RefusedError(f"Turned away by {self.parent}: {message.reason}")
        if type(message) is Probe:
            return Alive()
        if type(message) is not Welcome:
            self.running = True
        elif self.welcomed:
            return None
        else:
            self.welcomed = True
            self.log.info("joined", parent=self.parent)
        return handle(message)

    def _patience(self) -> float:
        network = self.network
        return inf if self._keeps_silence else network.give_up_seconds + network.pace_seconds
