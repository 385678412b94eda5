"""Which registers of one home add up to its net consumption, each flow counted once."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.meters.evidence import agree, energies, take_turns
from tieline.inputs.meters.registers import Register
from tieline.inputs.tables.channel import Channel
from tieline.inputs.tables.meaning import OUTWARD

Terms: TypeAlias = dict[Register, float]  # Each with its sign.


class DoubtError(ValueError):
    """Raised when a home's registers can be read in two plausible ways. The text says why."""


class Balance:
    def __init__(self, channels: dict[Register, Channel]) -> None:
        self._channels = channels

    def terms(self) -> Terms:
        kinds: dict[str, list[Register]] = {}
        for register in self._channels:
            kinds.setdefault(register.said.kind, []).append(register)
        flows = {kind: self._once(registers) for kind, registers in kinds.items()}
        ways = self._ways(flows)
        for other in ways[1:]:
            one, two = self._sums(ways[0], other)
            if not agree(one, two) and not (other is flows.get("net") and agree(one, -two)):
                raise DoubtError("they give two different figures for the home's net consumption")
        return ways[0]

    def _ways(self, flows: dict[str, Terms]) -> list[Terms]:
        """Returns the ways to form the net demand, the best first. The others must agree."""
        kinds = ("import", "export", "load", "generation", "net", "plain")
        bought, sold, used, made, net, plain = (flows.get(kind, {}) for kind in kinds)
        if plain and not (bought or used or net):
            if any((self._channels[each].kw < 0).any() for each in plain):
                net = plain
            elif made and not sold:
                raise DoubtError("one names no direction, and may have the generation taken off")
            else:
                used = plain
        elif plain and not (sold or made) and not all(map(_is_power, plain)):
            return [bought or used or net, plain]
        if used and sold and not bought and (not made or take_turns(*self._sums(used, sold))):
            bought, used = used, {}  # Many a meter calls its import consumption.
        pairs = [one | other for one, other in ((bought, sold), (used, made)) if one and other]
        if pairs or net:
            has_weight = net and (not pairs or not all(map(_is_power, net)))
            return pairs + [net] * bool(has_weight)
        return [each | made for each in (bought, used) if each] or [sold or made]

    def _once(self, registers: Sequence[Register]) -> Terms:
        """Picks the registers that count a flow once.

        A file may give it whole, by tariff and by phase, and each of those several times.
        """
        if not all(map(_is_power, registers)):
            registers = [each for each in registers if not _is_power(each)]
        splits: dict[str, dict[str, Register]] = {}
        for each in sorted(registers, key=lambda each: -len(self._channels[each].kw)):
            first = splits.setdefault(each.said.split, {}).setdefault(each.said.part, each)
            if first is each or not len(self._channels[each].kw):
                continue
            one, other = self._sums({first: 1}, {each: 1})
            # A counter beside the intervals may be read at their ends, so only the sums compare.
            has_counter = ("counter" in each.said.tags) != ("counter" in first.said.tags)
            sums = one.sum(keepdims=True), other.sum(keepdims=True)
            if has_counter and (agree(*sums) or agree(self._total(first), self._total(each))):
                continue
            if not agree(one, other):
                raise DoubtError(f"{first.name} and {each.name} may be the same thing, yet differ")
        extras = list(splits.pop("extra", {}).values())
        best, *others = [self.signed([*splits[s].values()]) for s in sorted(splits)] or [{}]
        for other_way in others:
            if not agree(*self._sums(best, other_way)):
                raise DoubtError("the parts do not add up to the whole")
        if extras and any("total" in each.said.tags for each in best):
            raise DoubtError("the total may or may not hold the controlled load")
        return best | self.signed(extras)

    def signed(self, registers: list[Register]) -> Terms:
        """Makes what leaves the home negative, unless the file has done so already."""

        def sign(register: Register) -> float:
            kw = self._channels[register].kw
            is_signed = kw.min(initial=0) < 0 and kw.max(initial=0) <= 0
            return -1.0 if register.said.kind in OUTWARD and not is_signed else 1.0

        return {register: sign(register) for register in registers}

    def _total(self, register: Register) -> Floats:
        channel = self._channels[register]
        return np.array([channel.kw @ channel.seconds])

    def _sums(self, one: Terms, other: Terms) -> tuple[Floats, Floats]:
        rows = energies([self._channels[register] for register in (*one, *other)])
        signed = rows * np.array([*one.values(), *other.values()])[:, None]
        return signed[: len(one)].sum(axis=0), signed[len(one) :].sum(axis=0)


def _is_power(register: Register) -> bool:
    return register.stated_unit() in ("kW", "W")
