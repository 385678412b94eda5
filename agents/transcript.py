"""A digest of what a home was asked. Its masks cancel only with those of homes asked the same."""

import os
from hashlib import sha256

import numpy as np

from agents.ledger import Ledger, Memo
from gridmodel.arrays import Floats
from protocol.messages import Band, CoveredTurn, Signal, Step

_NOTHING = bytes(32)


class Transcript:
    """Follows the requests that a home has acted on, and keeps their digests across a restart.

    A request that acts on earlier ones, as an order acts on a plan, carries their digest on. An
    idle step starts afresh, so a group is together again one step after a message was lost.
    docs/protocol.md has the same rules for other implementations.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._memo = ledger.saved_memo()
        if self._memo.step != ledger.step:  # It is lost, so no partner's may match it.
            self._memo = Memo(ledger.step, os.urandom(32), _NOTHING, _NOTHING, None)
        self._may_have_old_plan = False

    def add_turn(self, turn: CoveredTurn, numbers: Floats | None) -> tuple[bytes, Floats | None]:
        """Returns the digest for the report, and the numbers that it is to have.

        A step that is asked for again gets the numbers of the first time. Else the difference of
        two sums would show what has changed in one home.
        """
        last = self._memo
        asked = _turn_digest(turn)
        self._may_have_old_plan = turn.step > last.step
        if turn.step > last.step:
            is_idle = isinstance(turn, Step) and not turn.apply
            digest = _digest(_NOTHING if is_idle else last.report, last.signals, asked)
        else:
            is_repeat = asked == last.turn and last.signals == _NOTHING
            digest = last.report if is_repeat else _digest(last.report, last.signals, asked)
            numbers = numbers if last.numbers is None else last.numbers
        self._keep(Memo(turn.step, digest, asked, _NOTHING, numbers))
        return digest, numbers

    def add_signal(self, signal: Signal) -> bytes:
        """Returns the digest for the plan."""
        self._may_have_old_plan &= not signal.fresh
        flags = signal.fresh, signal.weighted, self._may_have_old_plan
        asked = _floats(signal.round, *flags, *signal.price)
        self._keep(self._memo._replace(signals=_digest(self._memo.signals, asked)))
        return _digest(self._memo.report, self._memo.signals)

    def _keep(self, memo: Memo) -> None:
        self._memo = memo
        self._ledger.save_memo(memo)


def _turn_digest(turn: CoveredTurn) -> bytes:
    if isinstance(turn, Band):
        price = () if turn.price is None else turn.price
        figures = turn.step, turn.origin, turn.apply, turn.level, turn.below, turn.above
        return _digest(b"band", _floats(*figures, *price))
    common = _floats(turn.step, turn.origin, turn.trim is not None, *(turn.trim or (0, 0)))
    if isinstance(turn, Step):
        return _digest(b"step", common, _floats(turn.apply, turn.envelope))
    return _digest(b"price", common, _floats(*turn.price))


def _floats(*numbers: float) -> bytes:
    return np.array(numbers, dtype="<f8").tobytes()


def _digest(*parts: bytes) -> bytes:
    return sha256(b"".join(parts)).digest()
