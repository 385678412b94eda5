"""Turns JSON, and ENTSO-E's XML, into a plain table."""

import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from node_io.files import csv_text
from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sources import Source
from tieline.inputs.tables.stamps import is_stamp
from tieline.inputs.tables.text import as_utf8
from user_input.errors import InputError

_INHERITED = "currency", "unit"  # What an object says of these holds for all the rows within it.
_UNIX_TIME = re.compile(r"[1-4]\d{9}(\d{3})?(\.\d+)?")  # In seconds or milliseconds.
_MOST_POSITIONS = 200_000
_START = "{*}timeInterval/{*}start"
_UNIT = "{*}currency_Unit.name", "{*}price_Measure_Unit.name"
_CONTRACT = "{*}contract_MarketAgreement.type"
_SEQUENCE = "{*}classificationSequence_AttributeInstanceComponent.position"
_Row = dict[str, Any]


def as_table(source: Source, form: Format, times: int, notes: list[str]) -> Source:
    """Turns JSON or XML into CSV, and returns any other source as it is.

    `times` is how many times a row should have: one for a price, and two for a session. It picks
    the right list where JSON has several.
    """
    if source.kind not in ("xml", "json"):
        return source
    text = as_utf8(source, form, notes).decode().strip()
    try:
        if source.kind == "xml":
            rows = list(_points(fromstring(text, forbid_dtd=True)))
        else:
            rows = _rows(json.loads(text), times)
    except DefusedXmlException:
        raise InputError(f"{source.name} declares a DTD or entities, which are not read.") from None
    except (ParseError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{source.name} is not valid {source.kind.upper()}: {error}.") from None
    if not rows:
        raise InputError(f"{source.name} holds no list of rows with times.")
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = sorted(keys, key=lambda key: not _is_time(rows[0].get(key)))
    cells = ([row.get(key) for key in columns] for row in rows)
    return Source(f"{source.name} (as a table)", csv_text([columns, *cells]).encode())


def _rows(content: Any, times: int) -> list[_Row]:
    """Returns the longest list of rows with times, and all other lists that are like it."""

    def times_in(rows: list[_Row]) -> int:
        return min(times, max(sum(map(_is_time, row.values())) for row in (rows[0], rows[-1])))

    lists = list(filter(times_in, _lists(content, {})))
    if not lists:
        return []
    longest = max(lists, key=lambda rows: (times_in(rows), len(rows)))
    usual = set(longest[0]).intersection(*longest)
    return [row for rows in lists if usual <= rows[0].keys() for row in rows]


def _lists(content: Any, inherited: _Row) -> Iterator[list[_Row]]:
    """Yields whatever can be rows. A list's key goes with its rows, as it may name their area."""
    if isinstance(content, dict):
        own = {key: content[key] for key in _INHERITED if isinstance(content.get(key), str)}
        columns = {key: value for key, value in content.items() if _is_plain_list(value)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            cells = zip(*columns.values(), strict=True)
            yield [inherited | own | dict(zip(columns, row, strict=True)) for row in cells]
        if _is_plain_list([*content.values()]) and all(map(is_stamp, content)):
            yield from _lists([*map(list, content.items())], inherited)
        for key, value in content.items():
            yield from _lists(value, inherited | own | ({"list": key} if key[:1].isalpha() else {}))
    elif isinstance(content, list):
        if rows := [inherited | _flat(each) for each in content if isinstance(each, dict)]:
            yield rows
        elif content and all(_is_plain_list(each) and len(each) == 2 for each in content):
            yield [inherited | {"time": time, "price": price} for time, price in content]
        for each in content:
            yield from _lists(each, inherited)


def _is_plain_list(value: Any) -> bool:
    is_list = isinstance(value, list) and bool(value)
    return is_list and not any(isinstance(each, dict | list) for each in value)


def _flat(content: _Row) -> _Row:
    """Returns an object's plain values, and those of the objects within it under both keys."""
    row: _Row = {}
    for key, value in content.items():
        if isinstance(value, dict):
            row |= {f"{key}: {inner}": cell for inner, cell in _flat(value).items()}
        elif not isinstance(value, list):
            row[key] = value
    return row


def _is_time(value: Any) -> bool:
    return bool(_UNIX_TIME.fullmatch(str(value))) or (type(value) is str and is_stamp(value))


def _points(document: Element) -> Iterator[_Row]:
    """Yields a row for each position. In a curve of type A03, one that is left out repeats."""
    hourly = {
        period.findtext(_START)
        for period in document.findall("{*}TimeSeries/{*}Period")
        if period.findtext("{*}resolution") == "PT60M"
    }
    for series in document.findall("{*}TimeSeries"):
        about = {
            "unit": "/".join(series.findtext(path, "") for path in _UNIT),
            "area": series.findtext("{*}in_Domain.mRID", ""),
            "market": "intraday" if series.findtext(_CONTRACT) == "A07" else "day-ahead",
        }
        repeats = series.findtext("{*}curveType") == "A03"
        for period in series.findall("{*}Period"):
            start = datetime.fromisoformat(period.findtext(_START, ""))
            end = datetime.fromisoformat(period.findtext("{*}timeInterval/{*}end", ""))
            step = pd.Timedelta(period.findtext("{*}resolution", "").strip())
            if not step >= timedelta(minutes=1):
                raise ValueError("a period lacks a resolution like PT15M")
            # Quarter hours beside the same day's hours come from a second, smaller auction.
            is_second = step < timedelta(hours=1) and period.findtext(_START) in hourly
            about["sequence"] = series.findtext(_SEQUENCE, "2" if is_second else "1")
            prices = {
                int(point.findtext("{*}position", "")): point.findtext("{*}price.amount")
                for point in period.findall("{*}Point")
            }
            price = None
            for index in range(min((end - start) // step, _MOST_POSITIONS)):
                price = prices.get(index + 1, price if repeats else None)
                yield {"start": (start + index * step).isoformat(), "price": price, **about}
