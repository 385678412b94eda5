"""An event loop whose clock jumps to the next timer, and whose processes can be frozen."""

import asyncio
import math
import selectors
from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from typing import Any

_OWNER: ContextVar["Process | None"] = ContextVar("owner", default=None)


class Process:
    """A simulated process.

    Tasks and timers that were made in its `context` are its own, and stop when it freezes.
    """

    def __init__(self) -> None:
        self.frozen = False
        self.dead = False
        self.held: list[_Call] = []
        self.context = copy_context()
        self.context.run(_OWNER.set, self)

    def thaw(self) -> None:
        self.frozen = False
        held = self.held
        self.held = []
        for call in held:
            asyncio.get_running_loop().call_soon(call, context=call.context)


class _Call:
    """A callback that waits while its process is frozen, and can be cancelled meanwhile."""

    handle: asyncio.Handle

    def __init__(self, callback: Callable[..., object], arguments: Any, context: Context | None):
        self.context = copy_context() if context is None else context
        self._callback = callback
        self._arguments = arguments

    def __call__(self) -> None:
        if (owner := self.context.get(_OWNER)) and owner.frozen:
            owner.held.append(self)
        elif not self.handle.cancelled():
            self._callback(*self._arguments)


class _Jumping(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("Every node waits, and none has a deadline.")
        # After half a year a float cannot hold asyncio's nanosecond, and a timer that is due
        # exactly now would never fire.
        self.now = math.nextafter(self.now + timeout, math.inf)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._clock = _Jumping()
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.now

    def unix_time(self) -> float:
        return 1.7e9 + self._clock.now

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        call = _Call(callback, args, context)
        call.handle = super().call_soon(call, context=call.context)
        return call.handle

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        call = _Call(callback, args, context)
        call.handle = super().call_at(when, call, context=call.context)
        return call.handle
