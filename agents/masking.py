"""A household whose replies leave it only under masks."""

import os
from collections.abc import Iterator

from agents.household import Household
from agents.ledger import Ledger, Membership
from agents.transcript import Transcript
from gridmodel.arrays import Floats
from gridmodel.assets.store_table import StoreTable
from gridmodel.settings import Settings
from protocol.fields import BadMessageError
from protocol.masks.keys import MaskKeys
from protocol.masks.numbers import STORE, MaskedFields
from protocol.masks.pairwise import FEWEST_LEFT, SALT_BYTES, Masks, taking_part
from protocol.messages import Hello, Masked, Message, Offer, Order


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
        self._of_an_opening = MaskedFields(settings, is_opening=True)
        self._of_a_round = MaskedFields(settings, is_opening=False)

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
        if type(message) is not Order:
            return self._inner.handle(message)
        self._inner.check(message)
        if message.setpoint is not None:
            raise BadMessageError("a setpoint would single this home out")
        return self._in_a_round(message) if message.round else self._opening(message)

    def handle_in_stages(self, message: Message) -> Iterator[Message | None]:
        yield self.handle(message)

    def _opening(self, order: Order) -> Masked | None:
        cover = order.cover
        if cover is None or cover.serial <= self._serial:
            return Masked(order.step, 0, cover.serial if cover else 0, b"")
        self._serial = cover.serial
        self._round = 0
        self._is_covered = self._joins(cover.salts or self._agreed_salts, order.step)
        offer = self._inner.handle(order)
        asked, numbers = self._transcript.add_opening(
            order, self._numbers(offer) if type(offer) is Offer else None
        )
        if numbers is None:
            return None
        return Masked(order.step, 0, self._serial, self._hidden(numbers, asked))

    def _in_a_round(self, order: Order) -> Masked:
        if not self._is_covered or order.round <= self._round:
            raise BadMessageError("a round came for which there is no new mask")
        self._round = order.round
        asked = self._transcript.add_round(order)
        offer = self._inner.handle(order)
        assert offer
        words = self._hidden(self._of_a_round.numbers(offer._asdict()), asked)
        return Masked(order.step, order.round, self._serial, words)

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

    def _numbers(self, offer: Offer) -> Floats:
        fields = offer._asdict()
        if offer.forecast is not None:
            time = self._settings.time
            ranges = self._settings.connection_limits
            table = StoreTable([self._inner.battery], time.horizon, time.hours, ranges)
            fields[STORE] = table.rows([offer.stored_kwh], [offer.forecast])[0]
        return self._of_an_opening.numbers(fields)

    def _hidden(self, numbers: Floats, asked: bytes) -> bytes:
        if self._is_covered and abs(numbers).max() > self._settings.masked_range:
            self._inner.fault("a figure is too large to be masked")
            self._is_covered = False
        if not self._is_covered:
            return b""
        return self._masks.hide(numbers, self._serial, self._round, asked)
