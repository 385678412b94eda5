"""A child's side of a link, without the I/O."""

from collections.abc import Callable

from gridmodel.errors import RunError
from protocol.codec import BadMessageError, Codec
from protocol.messages import Hello, Message, Refusal, Signal, Welcome
from protocol.transport import Log, worth_logging


class LostParentError(RunError):
    """This node is sound, but has nobody left to work for."""


class RefusedError(LostParentError):
    """The parent will not have this node, or has ended the run."""


class Session:
    def __init__(self, codec: Codec, hello: Hello, parent: str, log: Log) -> None:
        self.codec, self.parent, self.log = codec, parent, log
        self.greeting = codec.encode(hello)
        self.welcomed = self.running = False
        self.dropped = 0

    def read(self, frame: bytes) -> Message | None:
        try:
            return self._note(self.codec.decode(frame))
        except BadMessageError as error:
            self.drop(error)
            return None

    def answer(self, frame: bytes, handle: Callable[[Message], Message | None]) -> bytes | None:
        try:
            message = self.codec.decode(frame)
            reply = handle(message if type(message) is Signal else self._note(message))
        except BadMessageError as error:
            self.drop(error)
            return None
        return None if reply is None else self.codec.encode(reply)

    def _note(self, message: Message) -> Message:
        if type(message) is Refusal:
            raise RefusedError(f"Turned away by {self.parent}: {message.reason}")
        if type(message) is Welcome:
            self.welcomed = True
            self.log.info("joined", parent=self.parent)
        else:
            self.running = True
        return message

    def drop(self, error: BadMessageError) -> None:
        self.dropped += 1
        if worth_logging(self.dropped):
            self.log.warning("dropped a message", cause=str(error), dropped=self.dropped)
