"""Whose registers these are: those of one home, or of several side by side."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tieline.inputs.meters.balance import Balance, DoubtError
from tieline.inputs.meters.evidence import FEW, sign_of_one_home
from tieline.inputs.meters.registers import Register, to_channels
from tieline.inputs.tables.channel import Channel, Findings
from tieline.inputs.tables.meaning import INWARD, OUTWARD, meaning
from tieline.inputs.tables.options import key
from tieline.inputs.tables.sheet import Sheet, plain
from user_input.errors import InputError
from user_input.names import name_key, some, suggestion

_BATTERY = re.compile(r"(?i)batter|bateria|akku|speicher|powerwall")
_BRACKETED_UNIT = re.compile(r"\s*[(\[]\s*k?wh?\b[^)\]]*[)\]]|\s+(in\s+)?(kwh?|wh)$", re.IGNORECASE)


def channels_of(
    registers: list[Register], owner: str, sheet: Sheet, findings: Findings
) -> Iterator[Channel]:
    """Sorts registers into homes, and returns each home's channels.

    `owner` is the id of the registers' rows, if they have one.
    """
    options = findings.options
    home = owner or sheet.stem
    is_one = bool(owner or options.value_column or registers[0].labels or not registers[0].title)
    registers = [_with(r, kind="export", rest="") if _is_signed_export(r) else r for r in registers]
    usable = [each for each in registers if each.said.kind not in ("other", "inner")]
    has_battery = any(_BATTERY.search(each.name) for each in registers if each.said.kind == "inner")
    own = [each for each in usable if each.said.kind in ("load", "generation")]
    has_both = len({each.said.kind for each in own}) == 2
    if has_battery and has_both and not any(each.said.rest for each in own):
        usable = own  # The meter's figures include what that battery did.
    if options.value_column and not registers[0].labels:
        usable = [_with(registers[0], kind="plain", rest="")]
    try:
        if options.load or options.generation:
            found = _as_chosen(registers, home, sheet, findings)
        elif is_one or options.columns == "one-home":
            found = _of_one_home(usable, home, findings)
        else:
            found = _side_by_side(registers, usable, home, findings)
    except DoubtError as doubt:
        raise InputError(f"{sheet.name}: {_advice(usable, str(doubt), is_one)}") from None
    findings.left_out += [each.name for each in registers if each.name not in found]
    for name, (channel, sign) in found.items():
        findings.use(channel.home, name, sign)
        yield channel if sign > 0 else replace(channel, kw=-channel.kw)


_Found = dict[str, tuple[Channel, float]]


def _is_signed_export(register: Register) -> bool:
    """Whether a name such as "production usage" is over negative numbers, which no own use has."""
    if register.said.kind != "inner" or "inner" in register.said.tags:
        return False
    values = register.series().values
    return bool((values < 0).any() and not (values > 0).any())


def _advice(registers: list[Register], doubt: str, is_one: bool) -> str:
    names = some([repr(each.name) for each in registers], 10)
    columns = list(registers[0].labels)
    what = f"the rows {names} of column {some(columns)}" if columns else f"the columns {names}"
    text = (
        f"cannot tell how {what} belong together: {doubt}. Name each that one home draws with "
        f"{key('load')}, and each that it gives with {key('generation')}."
    )
    if len({each.title for each in registers}) > 1:
        text += f" {key('value_column')} takes one alone."
    if columns:
        return f"{text} If that column names homes, set {key('id_column')}."
    whose = f" Or set {key('columns')} to 'homes' if they are several, or to 'one-home'."
    return text + whose * (not is_one)


def _as_chosen(registers: list[Register], home: str, sheet: Sheet, findings: Findings) -> _Found:
    chosen = []
    options = findings.options
    for kind, names in (("load", options.load), ("generation", options.generation)):
        for name in names:
            fitting = [each for each in registers if name.casefold() == each.name.casefold()]
            fitting = fitting or [each for each in registers if plain(name) in _aliases(each)]
            if not fitting and not registers[0].labels:
                known = [each.name for each in registers]
                raise InputError(f"{sheet.name}: no column {name!r}; {suggestion(name, known)}")
            usable = (each for each in fitting if len(fitting) == 1 or each.said.kind != "other")
            chosen += [_with(r, kind=kind, split=r.said.split or "tariff") for r in usable]
            findings.chosen[name] = findings.chosen.get(name, False) or bool(fitting)
    channels = to_channels(chosen, home, findings)
    terms = Balance(channels).signed(chosen)
    return {r.name: (replace(channels[r], name=r.name.casefold()), s) for r, s in terms.items()}


def _aliases(register: Register) -> set[str]:
    return set(map(plain, (register.name, register.title, *register.labels.values())))


def _with(register: Register, **meant: Any) -> Register:
    return replace(register, said=replace(register.said, **meant))


def _of_one_home(registers: list[Register], home: str, findings: Findings) -> _Found:
    kinds = {each.said.kind for each in registers}
    has_both = kinds & {*INWARD} and kinds & {*OUTWARD}
    known = [each for each in registers if each.said.kind != "plain" or not each.said.rest]
    is_drawn = any(each.said.kind not in OUTWARD for each in known)
    if len(registers) > 1 and (unknown := [each for each in registers if each not in known]):
        have_units = any(each.stated_unit() for each in known)
        has_none = have_units and not any(each.stated_unit() for each in unknown)
        # It may be the direction that the others lack.
        has_none &= bool(has_both or (is_drawn and not unknown[0].labels))
        if findings.options.columns == "one-home" and not known:
            known = [_with(each, split="phase", part=each.name) for each in unknown]
        elif has_none or (has_both and not unknown[0].labels and not have_units):
            findings.notes.append(
                f"Columns that were not understood: {some([r.name for r in unknown])}."
            )
        else:
            raise DoubtError(f"nothing says what {unknown[0].name!r} is")
        registers = known
    if findings.options.columns == "one-home":  # What is unknown in a name then tells parts apart.
        registers = [
            _with(r, split="phase", part=r.said.rest) if r.said.rest and not r.said.split else r
            for r in registers
        ]
    if not registers:
        return {}
    if registers[0].counts and len(registers) == 1 and meaning(home).kind in OUTWARD:
        _warn_of_generation(home, findings)
    channels = to_channels(registers, home, findings)
    terms = Balance(channels).terms()
    if all(sign < 0 for sign in terms.values()):
        findings.notes.append(
            f"{some([r.name for r in terms])}: generation alone, so power is negative."
        )
    names = {r: f"{'in' if r.said.kind not in OUTWARD else 'out'} {r.said.part}" for r in terms}
    return {r.name: (replace(channels[r], name=names[r]), sign) for r, sign in terms.items()}


def _side_by_side(
    registers: list[Register], usable: list[Register], stem: str, findings: Findings
) -> _Found:
    groups: dict[str, list[Register]] = {}
    is_said = findings.options.columns == "homes"
    for each in usable:
        groups.setdefault(name_key(each.said.rest), []).append(each)
    nameless = groups.pop("", [])
    if len(usable) == 1:
        groups = {"": usable} if groups else {}
    is_many = len(groups) > FEW or is_said
    is_meter = any(r.said.kind != "plain" or r.said.tags == {"filler"} for r in nameless)
    if not is_many and (not groups or is_meter):
        return _of_one_home(usable, stem, findings)
    if not is_many and len(groups) == 1 and not nameless and len(usable) > 1:
        return _of_one_home(usable, usable[0].said.rest, findings)

    are_paired = any(len(group) > 1 for group in groups.values())
    lone = [each for each in nameless if "total" not in each.said.tags]
    if is_said and not are_paired:
        lone += [each for each in registers if each not in usable]
    if not is_many:
        _check_names(usable)
    found: _Found = {}
    led_by = {group[0]: group for group in (*groups.values(), *([each] for each in lone))}
    for first in filter(led_by.get, registers):
        group = led_by[first]
        if len(group) > 1 or (are_paired and first.said.is_flow and first.said.rest):
            found |= _of_one_home(group, first.said.rest, findings)
        else:
            home = _BRACKETED_UNIT.sub("", first.title)
            if first.name != first.title:
                raise DoubtError(f"two are called {first.title!r}")
            if first.said.kind in OUTWARD:
                _warn_of_generation(home, findings)
            (channel,) = to_channels([first], home, findings).values()
            found[first.name] = replace(channel, name="in "), 1.0
    if unsure := [each.name for each in registers if each not in usable]:
        findings.notes += [f"Left out, as no homes by their names: {some(unsure)}."] * (not is_said)
    if not is_said and len(led_by) > 1:
        _check_numbers([each for each in usable if each.name in found], found)
    return found


def _check_names(registers: list[Register]) -> None:
    rests = {each.said.rest.lower() for each in registers}
    if {unit[-1] == "h" for each in registers if (unit := each.stated_unit())} == {True, False}:
        raise DoubtError("some are power and some energy")
    is_metering = all(
        each.said.kind in ("import", "export")
        or (
            re.search(r"(?i)[a-z]{4}", each.title)
            and each.said.kind == "plain"
            and "filler" in each.said.tags
        )
        for each in registers
    )
    if len(rests) > 1 and is_metering and (rests <= {*"123"} or rests <= {*"abc"}):
        raise DoubtError("they may be tariffs or phases")


def _check_numbers(registers: list[Register], found: _Found) -> None:
    """Refuses columns whose numbers suggest that they are not separate homes.

    A few columns with names that are not known may be one home's, in another language.
    """
    firsts: dict[str, Register] = {}
    for each in sorted(registers, key=lambda each: each.said.kind in OUTWARD):
        firsts.setdefault(found[each.name][0].home, each)
    kinds = {each.said.kind for each in firsts.values()}
    if len(firsts) <= FEW and kinds & {*OUTWARD} and any(r.said.kind in INWARD for r in registers):
        raise DoubtError("some name consumption, and others generation")
    if cause := sign_of_one_home({home: found[each.name][0] for home, each in firsts.items()}):
        raise DoubtError(cause)


def _warn_of_generation(name: str, findings: Findings) -> None:
    findings.notes.append(
        f"{name}: read as consumption, though the name suggests generation. "
        f"If it is, list it under {key('generation')}."
    )
