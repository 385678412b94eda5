"""Which of a file's prices are wanted, and what unit they have."""

import re
from typing import Literal

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.errors import InputError
from gridmodel.names import some
from gridmodel.price_units import PriceUnit, stated_unit
from tieline.inputs.listings.listing import Listing
from tieline.inputs.meters.numbers import is_number
from tieline.inputs.meters.options import DateOrder, Format
from tieline.inputs.meters.sheet import plain

# Headers that have one unit wherever they occur.
_IMPLIED = {"rrp": "AUD/MWh", "value inc vat": "GBP p/kWh", "value exc vat": "GBP p/kWh"}
_OURS = "price per kwh"
# Roughly what a euro is worth, only to judge the size of a price by.
_IN_A_EURO = {"DKK": 7.5, "SEK": 11, "NOK": 11, "PLN": 4.3, "CZK": 25, "HUF": 400, "RON": 5}
_IN_A_EURO |= {"BGN": 2, "RSD": 117, "UAH": 45, "JPY": 160, "AUD": 1.6, "NZD": 1.8, "CAD": 1.5}
# Mean prices in euros. No kWh costs more than the first, and no MWh less than the second.
_DEAREST_KWH = 1.0
_CHEAPEST_MWH = 5.0
_DEAREST_CENTS = 100.0


class PriceOptions(Format):
    """What a file of prices may leave open."""

    date_order: DateOrder | None = None
    area: str | None = None
    currency: str | None = None
    unit: str | None = None
    value_column: str | None = None
    label: Literal["start", "end"] | None = None


def price_column(listing: Listing, options: PriceOptions) -> int:
    if options.value_column:
        return listing.named(options.value_column)
    titles = listing.titles
    words = listing.words
    units = list(map(stated_unit, titles))
    found = [
        n
        for n, samples in enumerate(listing.header.samples)
        if titles[n] and n not in (*listing.dates, *listing.clocks)
        if ("price" in words[n] or units[n].money or any(map(is_number, samples)))
        and not (words[n] and words[n] <= {"other", "unit"} and not units[n].money)
    ]

    def narrow(fitting: list[int]) -> None:
        found[:] = fitting or found

    narrow([n for n in found if words[n] & {"price", "whole"} or units[n].money])
    if options.area:
        area = plain(options.area)
        narrow([n for n in found if f" {area} " in f" {plain(titles[n])} "])
        narrow([n for n in found if plain(titles[n]).startswith(area)])
    if options.currency:
        narrow([n for n in found if units[n].currency == options.currency.upper()])
    narrow([n for n in found if any(re.search(r"\d", cell) for cell in listing.header.samples[n])])
    narrow([n for n in found if "lesser" not in words[n]])
    narrow([n for n in found if "whole" in words[n]])
    if len(found) == 1:
        return found[0]
    cause = f"{some([repr(titles[n]) for n in found], 8)} may each be" if found else "no column is"
    raise listing.sheet.error(
        listing.header.row,
        f"{cause} the price. Choose one with `area` (--area), `currency` (--currency) or "
        "`value_column` (--value-column).",
    )


def keep_one_area(listing: Listing, column: int, area: str | None) -> None:
    """Keeps the rows of the wanted area, and of an auction's first sequence."""
    is_found = not area or f" {plain(area)} " in f" {plain(' '.join(listing.titles))} "
    for n, words in enumerate(listing.words):
        if plain(listing.titles[n]) == "sequence":
            is_later = [bool(re.search(r"[2-9]$", cell)) for cell in listing.cells(n)]
            listing.body = listing.body if all(is_later) else listing.body[~np.array(is_later)]
        if "area" not in words or n == column or any(map(is_number, listing.header.samples[n])):
            continue
        cells = listing.cells(n)
        areas = sorted(set(cells) - {""})
        fitting = [a for a in areas if area and plain(area) in (plain(a), plain(a.split("|")[-1]))]
        if fitting:
            listing.body = listing.body[np.isin(cells, fitting)]
            is_found = True
        elif len(areas) > 1 or (areas and not is_found and not areas[0].startswith("10Y")):
            raise InputError(f"{listing.name} has {some(areas, 12)}. Choose with `area` (--area).")


def unit_of(listing: Listing, column: int, prices: Floats, options: PriceOptions) -> PriceUnit:
    """Returns the unit that the file states, or the user, or else that the prices' size proves."""
    title = listing.titles[column]
    unit = stated_unit(_IMPLIED.get(plain(title), title))
    for n in (n for n, words in enumerate(listing.words) if "unit" in words and n != column):
        if len(stated := {stated_unit(cell) for cell in set(listing.cells(n)) if cell}) > 1:
            raise InputError(f"{listing.name}: column {listing.titles[n]!r} varies. Keep one unit.")
        unit = unit.completed_by(stated.pop()) if stated else unit
    in_cells = {stated_unit(cell) for cell in set(listing.cells(column))} - {PriceUnit()}
    if len(in_cells) > 1:
        raise InputError(f"{listing.name}: the prices have several units. Keep one.")
    for further in (*in_cells, stated_unit(" ".join(listing.header.title))):
        unit = unit.completed_by(further)
    wanted = options.currency and options.currency.upper()
    if wanted and unit.currency not in (None, wanted):
        raise InputError(f"{listing.name} has prices in {unit.currency}, and none in {wanted}.")
    unit = unit._replace(currency=unit.currency or wanted)
    if options.unit:
        return _as_given(unit, options.unit, listing.name)
    if unit.is_whole or plain(title) == _OURS:
        return unit
    if unit.money == 0.01:
        return unit._replace(kwh=1.0)
    size = np.nanmean(abs(prices)) / _IN_A_EURO.get(unit.currency or "", 1.0)
    if size < _DEAREST_KWH:
        return unit._replace(kwh=1.0)
    if not unit.kwh and unit.currency and size > (_CHEAPEST_MWH if unit.money else _DEAREST_CENTS):
        return unit._replace(kwh=1000.0)
    raise InputError(
        f"{listing.name} does not say whether a price of {np.nanmedian(prices):g} is for a "
        'kWh or a MWh, or in cents. Set `unit` (--unit), like "EUR/MWh", "ct/kWh" or "EUR/kWh".'
    )


def _as_given(stated: PriceUnit, text: str, name: str) -> PriceUnit:
    given = stated_unit(text)
    if not (given.kwh or given.money == 0.01):
        raise InputError(
            f'The unit {text!r} is not understood. Write it like "EUR/MWh" or "ct/kWh".'
        )
    clashes = stated.kwh and given.kwh and stated.kwh != given.kwh
    if clashes or (stated.is_whole and given.money and (stated.money or 1.0) != given.money):
        raise InputError(f"{name} states another unit than {text}. Leave `unit` (--unit) out.")
    return given.completed_by(stated)
