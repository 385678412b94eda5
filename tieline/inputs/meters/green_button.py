"""Green Button XML (ESPI): a feed whose entries link homes, kinds of reading and intervals."""

from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gridmodel.arrays import Floats
from tieline.inputs.meters.evidence import agree, energies
from tieline.inputs.tables.channel import Channel, Findings
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.sources import Source
from user_input.errors import InputError

_WATT_HOURS = "72"
_WATTS = "38"
# The zones that have a rule for the start of summer time, by their hours from UTC in winter.
_ZONES = {
    "360E": {-4: "America/Halifax", -5: "America/New_York", -6: "America/Chicago"}
    | {-7: "America/Denver", -8: "America/Los_Angeles", -9: "America/Anchorage"},
    "3E0E": {0: "Europe/London", 1: "Europe/Berlin", 2: "Europe/Helsinki"},
}
_ELECTRICITY = ("0", "1", "2")
_INTERVAL_DATA = ("0", "4")
_READING = "timePeriod/start", "timePeriod/duration", "value"
_FLOWS = {"0": "delivered", "1": "delivered", "19": "received", "4": "net"}


class _Entry(NamedTuple):
    """An entry of the feed.

    `fields` has the text of each element, and `readings` a row of `_READING` for each, with NaN for
    what is left out.
    """

    kind: str
    own: str
    up: str
    links: list[str]
    fields: dict[str, str]
    readings: Floats


def read_green_button(source: Source, findings: Findings) -> Iterator[Channel]:
    kinds: dict[str, list[_Entry]] = {}
    for entry in _entries(source):
        kinds.setdefault(entry.kind, []).append(entry)
    if "IntervalBlock" not in kinds:
        raise InputError(f"{source.name} is XML, but no Green Button file with intervals.")
    findings.layouts.append("Green Button")
    units = {each.fields.get("uom") for each in kinds.get("ReadingType", ())}
    unit = _WATTS if _WATTS in units and _WATT_HOURS not in units else _WATT_HOURS
    findings.unit("W" if unit == _WATTS else "Wh", source.name)
    local = kinds.get("LocalTimeParameters", [])
    findings.clocks.append(_clock(local[0].fields if local else {}, findings.options.timezone))

    def linked(entry: _Entry | None, kind: str) -> _Entry | None:
        """Returns the only entry of a kind, or else the one that a link or address leads to."""
        known = kinds.get(kind, [])
        for other in known if entry and len(known) > 1 else ():
            if entry and (other.own in entry.links or entry.own.startswith(other.own + "/")):
                return other
        return next((o for o in known if len(known) == 1 or (entry and entry.up in o.links)), None)

    homes: dict[str, dict[str, dict[str, list[Floats]]]] = {}
    for block in kinds["IntervalBlock"]:
        reading = linked(block, "MeterReading")
        about = linked(reading, "ReadingType")
        point = linked(reading or block, "UsagePoint")
        if about is None or (point is None and "UsagePoint" in kinds):
            raise InputError(f"{source.name}: nothing links {block.own} to a home and a unit.")
        if (point and point.fields.get("kind", "0") != "0") or not (flow := _flow(about, unit)):
            findings.left_out.append(about.own or "readings that are no electrical energy")
            continue
        many = sum(each.fields.get("kind", "0") == "0" for each in kinds.get("UsagePoint", ())) > 1
        home = f"{source.stem}-{point.own.rpartition('/')[2]}" if point and many else source.stem
        rows = homes.setdefault(home, {}).setdefault(flow, {}).setdefault(about.own, [])
        rows.extend(_powers(block, about, source))
    for home, flows in homes.items():
        if "net" in flows and not {"delivered", "received"} <= flows.keys():
            flows = {"net": flows["net"]}
        elif flows.pop("net", None):
            findings.left_out.append("net")
        for flow, versions in flows.items():
            findings.use(home, flow, sign := -1 if flow == "received" else 1)
            channels = [_channel(home, flow, sign, rows) for rows in versions.values() if rows]
            yield from _finest(source, channels)


def _clock(local: dict[str, str], zone: str | None) -> LocalClock:
    written = local.get("tzOffset", "0")
    offset = int(written) if written.removeprefix("-").isdecimal() else 0
    if not zone and local.get("dstOffset") == "3600" and not offset % 3600:
        zone = _ZONES.get(local.get("dstStartRule", "")[:4].upper(), {}).get(offset // 3600)
    return LocalClock(zone, offset if abs(offset) < 86_400 else 0)


def _powers(block: _Entry, about: _Entry, source: Source) -> Floats:
    """Returns each reading's start, length and kW. Those without times follow one another."""
    power = about.fields.get("powerOfTenMultiplier", "0")
    if not power.removeprefix("-").isdecimal() or abs(int(power)) > 12:
        raise InputError(f"{source.name}: {power!r} is no power of ten for a reading.")
    starts, seconds, values = block.readings.T
    written = block.fields.get("start", ""), about.fields.get("intervalLength", "")
    first, length = (float(text) if text.isdecimal() else np.nan for text in written)
    starts = np.where(np.isnan(starts), first + length * np.arange(len(starts)), starts)
    seconds = np.where(np.isnan(seconds), length, seconds)
    if not ((starts > 0) & (starts < 5e9) & (seconds > 0) & (seconds < 1e8)).all():
        raise InputError(f"{source.name}: a reading lacks its start or its duration.")
    wh = values * 10.0 ** int(power) * (seconds / 3600 if about.fields["uom"] == _WATTS else 1)
    return np.column_stack([starts, seconds, wh * 3.6 / seconds]).compress(~np.isnan(wh), axis=0)


def _flow(about: _Entry, unit: str) -> str | None:
    said = about.fields
    is_energy = said.get("uom") == unit and said.get("commodity", "0") in _ELECTRICITY
    is_used = is_energy and said.get("accumulationBehaviour", "0") in _INTERVAL_DATA
    return _FLOWS.get(said.get("flowDirection", "0")) if is_used else None


def _channel(home: str, flow: str, sign: int, rows: list[Floats]) -> Channel:
    starts, seconds, kw = np.unique(rows, axis=0).T
    kw = -abs(kw) if sign < 0 else kw
    return Channel(home, flow, starts.astype(np.int64), seconds.astype(np.int64), kw)


def _finest(source: Source, versions: list[Channel]) -> Iterator[Channel]:
    """Keeps the finest readings of each period.

    The same energy may be given by the day too. Versions for other periods are all kept.
    """
    versions.sort(key=lambda channel: channel.seconds.mean())
    for index, channel in enumerate(versions):
        rows = energies([versions[0], channel])
        if not index or not rows.size:
            yield channel
        elif not agree(*rows):
            raise InputError(f"{source.name} has two different series of {channel.name} energy.")


def _entries(source: Source) -> Iterator[_Entry]:
    """Yields the feed's entries, so that the tree is never whole in memory.

    XML entities are refused.
    """
    try:
        for _, element in iterparse(BytesIO(source.content.lstrip(b" \t\r\n")), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "entry":
                yield from _entry(element)
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{source.name} declares a DTD or entities, which are not read.") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{source.name} is no sound Green Button XML: {error}.") from None


def _entry(element: Element) -> Iterator[_Entry]:
    links = [(link.get("rel"), link.get("href", "").rstrip("/")) for link in element.iter("link")]
    own, up = (next((to for rel, to in links if rel == name), "") for name in ("self", "up"))
    related = [to for rel, to in links if rel == "related"]
    for content in element.findall("content/*"):
        readings = [
            [float(each.findtext(path) or "nan") for path in _READING]
            for each in content.iter("IntervalReading")
        ]
        described = content.findall("interval/*") if readings else content.iter()
        fields = {each.tag: (each.text or "").strip() for each in described}
        yield _Entry(content.tag, own, up, related, fields, np.reshape(readings, (-1, 3)))
