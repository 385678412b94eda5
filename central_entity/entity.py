"""The central entity's conversation with the grid operator."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from gridmodel.settings import Settings
from protocol.fields import BadMessageError
from protocol.hub import Hub
from protocol.messages import (
    SET_UP,
    Busy,
    Farewell,
    Finish,
    Message,
    Order,
    Ready,
    Summary,
    Welcome,
)
from protocol.session import RefusedError, Session
from protocol.transports.interface import Port, Uplink
from protocol.wall_clock import ClockCheck, WallClock
from user_input.errors import RunError


class Street(Protocol):
    """A microgrid's homes, as one way of running them presents them. `step` is that at hand."""

    @property
    def step(self) -> int: ...

    async def opening(self, order: Order, wait: float) -> Summary:
        """Begins the order's step, which on the wall clock is due in `wait` seconds."""

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        """Returns what the summary for an order of a round is to hold."""


class CentralEntity:
    """Answers the operator on behalf of one microgrid's households.

    It keeps nothing between steps that it cannot do without. So only leases need a file.
    """

    def __init__(
        self,
        name: str,
        members: Sequence[str],
        settings: Settings,
        port: Port,
        session: Session,
        street: Callable[[Hub], Street],
    ) -> None:
        self._settings = settings
        self._session = session
        self._hub = Hub(port, members, settings, session.log, name)
        self._inbox: asyncio.Queue[Message | RunError] = asyncio.Queue()
        self._newest_step = 0
        self._deadline: asyncio.Timeout | None = None  # Of the rounds that are under way.
        self._wall_clock: WallClock | None = None
        self._clock_check = ClockCheck(settings, session.log)
        self._street = street(self._hub)

    async def serve(self, uplink: Uplink) -> None:
        self._uplink = uplink
        listening = asyncio.create_task(self._listen())
        readying = None
        self._joining = asyncio.create_task(
            self._hub.roster.wait_for_all(self._settings.network.join_seconds)
        )
        try:
            while type(message := await self._inbox.get()) is not Finish:
                if isinstance(message, RunError):
                    raise message
                if type(message) is not Welcome:
                    self._joining.cancel()  # The run is under way, so nobody is waited for.
                    if not self._is_overtaken(message):
                        await self._answer(message)
                elif readying is None or readying.done():
                    readying = asyncio.create_task(self._say_ready())
        except RefusedError as error:
            if self._session.running:
                self._hub.dismiss(str(error))
            raise
        finally:
            self._hub.close()
            for task in filter(None, (listening, readying, self._joining)):
                task.cancel()
        self._hub.tell_all(Finish())
        self._send(Farewell(self._hub.port.counter.take()))

    async def _listen(self) -> None:
        """Looks after the link, even while a solve goes on. Work waits its turn in the inbox."""
        try:
            while True:
                frame = await self._uplink.receive()
                if reply := self._session.answer(frame, self._take_in):
                    self._uplink.send(reply)
        except RunError as error:
            self._inbox.put_nowait(error)

    def _take_in(self, message: Message) -> None:
        if type(message) is Order:
            self._newest_step = message.step
            if self._deadline and message.step > self._street.step and not self._deadline.expired():
                self._deadline.reschedule(0)
        self._inbox.put_nowait(message)

    def _is_overtaken(self, message: Message) -> bool:
        """Whether an order has waited for so long that the operator has gone on without it."""
        return type(message) is Order and message.step < self._newest_step

    async def _say_ready(self) -> None:
        await asyncio.wait([self._joining])
        self._send(Ready())

    async def _answer(self, order: Message) -> None:
        if type(order) is not Order or not self._is_in_turn(order):
            name = type(order).__name__.lower()
            self._session.drop(BadMessageError(f"its {name} came out of turn"))
            return
        has_missed_steps = order.step > max(self._street.step + 1, 0)
        if has_missed_steps:  # Else a quick run would not wait for it again.
            self._send(Ready())
        self._hub.waited_seconds = 0.0
        wait = 0.0
        if order.origin:
            self._clock_check.compare(order.origin, order.step)
            self._wall_clock = WallClock(order.origin, self._settings.time.seconds)
            wait = self._wall_clock.wait_for(order.step)
        # Homes with leases are listened to for one timeout, which the operator allows for.
        self._remind_later(
            wait + self._settings.keeps_silence * self._settings.network.timeout_seconds
        )
        try:
            if not order.round:
                self._send(await self._opening(order, wait))
                return
            left = self._wall_clock.left_to_decide(order.step) if self._wall_clock else None
            with suppress(TimeoutError):  # The operator has gone on without it by then.
                async with asyncio.timeout(left) as self._deadline:
                    self._send(await self._in_a_round(order))
        finally:
            self._deadline = None
            self._reminder.cancel()

    def _is_in_turn(self, order: Order) -> bool:
        return (
            order.step == self._street.step
            if order.round
            else order.step <= self._settings.time.end
        )

    async def _opening(self, order: Order, wait: float) -> Summary:
        hub = self._hub
        hub.port.step = order.step if order.step < self._settings.time.end else SET_UP
        summary = await self._street.opening(order, wait)
        return summary._replace(waited_seconds=hub.waited_seconds, tally=hub.port.counter.take())

    async def _in_a_round(self, order: Order) -> Summary:
        fields = await self._street.in_a_round(order)
        summary = Summary(
            order.step, order.round, waited_seconds=self._hub.waited_seconds, **fields
        )
        self._session.log.debug("answered", step=order.step, round=summary.apply)
        return summary

    def _remind_later(self, wait: float = 0.0) -> None:
        """Keeps telling the operator that the work goes on, since a solve may take any time."""

        def remind() -> None:
            self._send(Busy())
            self._session.restart_patience()  # It is the operator that waits.
            self._remind_later()

        seconds = wait + self._settings.network.timeout_seconds
        self._reminder = asyncio.get_running_loop().call_later(seconds, remind)

    def _send(self, message: Message) -> None:
        self._uplink.send(self._session.codec.encode(message))
