"""A household whose replies leave it only under masks."""

import os

import numpy as np

from agents.household import Household
from agents.ledger import Ledger, Membership
from agents.transcript import Transcript
from gridmodel.arrays import Floats
from gridmodel.assets.sums import StoreTable
from gridmodel.settings import Settings
from protocol.fields import BadMessageError
from protocol.masks.keys import MaskKeys
from protocol.masks.pairwise import FEWEST_LEFT, SALT_BYTES, Masks, taking_part
from protocol.masks.report import MaskedReport, part_widths
from protocol.messages import (
    CoveredTurn,
    Finish,
    Hello,
    Masked,
    Message,
    Offer,
    Plan,
    Report,
    Signal,
    Welcome,
)


class MaskedHousehold:
    """Masks a household's replies, and keeps four rules whatever its central entity sends.

    No mask is used twice: each connection has a new salt, and within it serials and rounds only
    rise. A sum has at least `FEWEST_LEFT` homes. A step is answered among one set of members
    only, since two sums that differ by one home would give that home away. And masks cancel only
    among homes that were asked the same. A request that is not valid changes nothing.
    """

    def __init__(
        self,
        inner: Household,
        ledger: Ledger,
        settings: Settings,
        keys: MaskKeys,
        fingerprint: str,
    ) -> None:
        self._inner = inner
        self._ledger = ledger
        self._settings = settings
        self._keys = keys
        self._masks = Masks(keys, fingerprint, settings.masked_range)
        self._transcript = Transcript(ledger)
        everyone = Membership(0, list(range(len(keys.group))))
        self._membership = ledger.saved_membership() or everyone
        self._tabled = inner.battery
        self._table = self._new_table()

    @property
    def finished(self) -> bool:
        return self._inner.finished

    def hello(self, fingerprint: str) -> Hello:
        self._salt = os.urandom(SALT_BYTES)
        self._agreed_salts = b""
        self._serial = self._round = 0
        self._is_covered = False
        return self._inner.hello(fingerprint)._replace(ratings=None, extent=None, salt=self._salt)

    def handle(self, message: Message) -> Message | None:
        if isinstance(message, Welcome | Finish):
            return self._inner.handle(message)
        self._inner.check(message)
        if type(message) is Signal:
            return self._plan(message)
        if isinstance(message, CoveredTurn):
            return self._report(message)
        raise BadMessageError(f"a {type(message).__name__.lower()} has no cover to answer under")

    def _report(self, turn: CoveredTurn) -> Masked | None:
        cover = turn.cover
        if cover is None or cover.serial <= self._serial:
            return Masked(turn.step, 0, cover.serial if cover else 0, b"")
        self._serial = cover.serial
        self._round = 0
        self._is_covered = self._joins(cover.salts or self._agreed_salts, turn.step)
        report = self._inner.handle(turn)
        numbers = self._numbers(report) if isinstance(report, Report) else None
        asked, numbers = self._transcript.add_turn(turn, numbers)
        if numbers is None:
            return None
        return Masked(turn.step, 0, self._serial, self._hidden(numbers, asked))

    def _plan(self, signal: Signal) -> Masked:
        if not self._is_covered or signal.round <= self._round:
            raise BadMessageError("a signal came for which there is no new mask")
        self._round = signal.round
        asked = self._transcript.add_signal(signal)
        plan = self._inner.handle(signal)
        assert isinstance(plan, Plan | Offer)
        numbers = plan.power if isinstance(plan, Plan) else np.append(plan.demand, plan.rungs)
        return Masked(plan.step, plan.round, self._serial, self._hidden(np.array(numbers), asked))

    def _joins(self, salts: bytes, step: int) -> bool:
        """Takes up the members that have these salts, if this step may be answered among them."""
        places = taking_part(salts)
        own_salt = salts[self._keys.place * SALT_BYTES :][:SALT_BYTES]
        is_whole = len(salts) == len(self._keys.group) * SALT_BYTES
        if own_salt != self._salt or not is_whole or len(places) < FEWEST_LEFT:
            return False
        if step < self._membership.since:
            return False
        if places != self._membership.places:
            if step <= max(self._ledger.step, self._membership.since):
                return False
            self._membership = Membership(step, places)
            self._ledger.save_membership(self._membership)
        if salts != self._agreed_salts:
            self._agreed_salts = salts
            self._masks.agree(salts)
        return True

    def _numbers(self, report: Report) -> Floats:
        if self._tabled is not self._inner.battery:
            self._tabled = self._inner.battery
            self._table = self._new_table()
        widths = part_widths(self._settings)
        store_row = self._table.rows([report.stored_kwh], [report.forecast])[0]
        return MaskedReport(
            net_kw=report.net_kw,
            battery_kw=report.battery_kw,
            stored_kwh=report.stored_kwh,
            faults=report.faults,
            surprise=report.surprise_kw**2,
            forecast=report.forecast,
            store_row=store_row[: widths.store_row],
            books=np.zeros(widths.books) if report.books is None else report.books,
            rungs=np.zeros(widths.rungs) if report.rungs is None else report.rungs,
        ).numbers(self._settings)

    def _new_table(self) -> StoreTable:
        time = self._settings.time
        return StoreTable(
            [self._tabled], time.horizon, time.hours, self._settings.connection_limits
        )

    def _hidden(self, numbers: Floats, asked: bytes) -> bytes:
        if self._is_covered and abs(numbers).max() > self._settings.masked_range:
            self._inner.fault("a figure is too large to be masked")
            self._is_covered = False
        if not self._is_covered:
            return b""
        return self._masks.hide(numbers, self._serial, self._round, asked)
