"""The central entity's conversation with the grid operator."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from central_entity.coordinators.interface import Coordinator
from central_entity.fleet import Fleet
from central_entity.masked_fleet import MaskedFleet
from central_entity.passive import Unheard
from central_entity.places import Places
from gridmodel.errors import RunError
from gridmodel.settings import Settings
from protocol.fields import BadMessageError
from protocol.hub import Hub
from protocol.messages import (
    SET_UP,
    Answer,
    Busy,
    Farewell,
    Finish,
    Matrix,
    Message,
    Offer,
    Ready,
    Signal,
    Signals,
    Summary,
    Target,
    Turn,
    Welcome,
)
from protocol.session import RefusedError, Session
from protocol.transports.interface import Port, Uplink
from protocol.wall_clock import ClockCheck, WallClock


class CentralEntity:
    """Answers the operator on behalf of one microgrid's households.

    It keeps nothing between steps that it cannot do without, so a restart needs no files.
    """

    def __init__(
        self,
        name: str,
        members: Sequence[str],
        settings: Settings,
        port: Port,
        session: Session,
        coordinator: Callable[[Fleet], Coordinator],
        groups: Sequence[Sequence[str]] = (),
        passive: Unheard | None = None,
        places: Places | None = None,
    ) -> None:
        self._settings = settings
        self._session = session
        self._hub = Hub(port, members, settings, session.log, name)
        self._inbox: asyncio.Queue[Message | RunError] = asyncio.Queue()
        self._fleet = (
            MaskedFleet(self._hub, settings, groups, passive)
            if groups
            else Fleet(self._hub, settings, passive, places)
        )
        self._wall_clock: WallClock | None = None
        self._clock_check = ClockCheck(settings, session.log)
        self._coordinator = coordinator(self._fleet)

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
                if reply := self._session.answer(frame, self._inbox.put_nowait):
                    self._uplink.send(reply)
        except RunError as error:
            self._inbox.put_nowait(error)

    async def _say_ready(self) -> None:
        await asyncio.wait([self._joining])
        self._send(Ready())

    async def _answer(self, message: Message) -> None:
        self._hub.waited_seconds = 0.0
        wait = 0.0
        if isinstance(message, Turn) and message.origin:
            self._clock_check.compare(message.origin, message.step)
            self._wall_clock = WallClock(message.origin, self._settings.time.seconds)
            wait = self._wall_clock.wait_for(message.step)
        self._remind_later(wait)
        try:
            if isinstance(message, Turn) and message.step <= self._settings.time.end:
                self._send(await self._summary(message, wait))
            elif self._is_a_request(message):
                assert isinstance(message, Target | Signal | Signals)
                left = self._wall_clock.left_to_decide(message.step) if self._wall_clock else None
                with suppress(TimeoutError):  # The operator has skipped the step by then.
                    async with asyncio.timeout(left):
                        self._send(await self._reply_to(message))
            else:
                name = type(message).__name__.lower()
                self._session.drop(BadMessageError(f"a {name} came out of turn"))
        finally:
            self._reminder.cancel()

    async def _summary(self, step: Turn, wait: float) -> Summary:
        hub = self._hub
        fleet = self._fleet
        hub.port.step = step.step if step.step < self._settings.time.end else SET_UP
        await fleet.begin(step, self._coordinator.needs_envelopes, wait)
        self._coordinator.begin()
        stores = self._coordinator.stores()
        silent_kw, silent_forecast, silent_doubt = fleet.estimate or (0.0, None, None)
        return Summary(
            step=step.step,
            forecast=fleet.forecast_kw,
            waited_seconds=hub.waited_seconds,
            tally=hub.port.counter.take(),
            stores=None if stores is None else Matrix(stores),
            places=fleet.place_rows(),
            silent_kw=silent_kw,
            silent_forecast=silent_forecast,
            silent_doubt=silent_doubt,
            **fleet.sums._asdict(),
        )

    def _is_a_request(self, message: Message) -> bool:
        """Whether the operator asks for plans in this step, in the way that the aim has it."""
        kinds = (Signal, Signals) if self._settings.control.bills else (Target,)
        return type(message) in kinds and message[0] == self._fleet.step

    async def _reply_to(self, request: Target | Signal | Signals) -> Answer | Offer:
        if isinstance(request, Target):
            return await self._track(request)
        offer = await self._fleet.take_offers(request)
        return offer._replace(waited_seconds=self._hub.waited_seconds)

    async def _track(self, target: Target) -> Answer:
        fleet = self._fleet
        coordinator = self._coordinator
        wanted = target.reference - fleet.forecast_kw
        if target.exact or (power := coordinator.guess(wanted)) is None:
            await coordinator.solve(wanted)
            power = fleet.power_kw
        self._session.log.debug("answered", step=target.step, round=fleet.round)
        return Answer(
            step=target.step,
            round=target.round,
            demand=fleet.forecast_kw + power,
            apply=fleet.round,
            degraded=fleet.degraded,
            fallback=coordinator.fallback,
            waited_seconds=self._hub.waited_seconds,
        )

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
