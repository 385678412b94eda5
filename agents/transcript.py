"""A digest of what a home was asked. Its masks cancel only with those of homes asked the same."""

import os
from hashlib import sha256

import numpy as np

from agents.ledger import Ledger, Memo
from gridmodel.arrays import Floats
from protocol.codec import LAYOUTS, given_of
from protocol.messages import KINDS, Order

_NOTHING = bytes(32)


class Transcript:
    """Follows the orders that a home has acted on, and keeps their digests across a restart.

    An order that acts on earlier ones, as by applying a plan, carries their digest on. An idle step
    starts afresh, so a group is together again one step after a message was lost.
    docs/protocol.md has the same rules for other implementations.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._memo = ledger.saved_memo()
        if self._memo.step != ledger.step:  # It is lost, so no partner's may match it.
            self._memo = Memo(ledger.step, os.urandom(32), _NOTHING, _NOTHING, None)
        self._may_have_old_plan = False

    def add_opening(self, order: Order, numbers: Floats | None) -> tuple[bytes, Floats | None]:
        """Returns the digest for the offer that opens a step, and the numbers that it is to have.

        A step that is asked for again gets the numbers of the first time. Else the difference of
        two sums would show what has changed in one home.
        """
        last = self._memo
        asked = _digest_of(order)
        self._may_have_old_plan = order.step > last.step
        if order.step > last.step:
            digest = _digest(last.opening if order.apply else _NOTHING, last.rounds, asked)
        else:
            is_repeat = asked == last.order and last.rounds == _NOTHING
            digest = last.opening if is_repeat else _digest(last.opening, last.rounds, asked)
            numbers = numbers if last.numbers is None else last.numbers
        self._keep(Memo(order.step, digest, asked, _NOTHING, numbers))
        return digest, numbers

    def add_round(self, order: Order) -> bytes:
        """Returns the digest for the offer of a round."""
        self._may_have_old_plan &= not order.fresh
        rounds = _digest(self._memo.rounds, _digest_of(order), bytes([self._may_have_old_plan]))
        self._keep(self._memo._replace(rounds=rounds))
        return _digest(self._memo.opening, rounds)

    def _keep(self, memo: Memo) -> None:
        self._memo = memo
        self._ledger.save_memo(memo)


def _digest_of(order: Order) -> bytes:
    """Returns the digest of an order's step, its bits and its fields, but for its cover."""
    given = given_of(order.for_homes()._replace(cover=None))
    _, *items = LAYOUTS[KINDS[Order]].items(given)
    return _digest(np.hstack(items, dtype="<f8").tobytes())


def _digest(*parts: bytes) -> bytes:
    return sha256(b"".join(parts)).digest()
