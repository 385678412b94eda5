"""Which of a file's prices are wanted, and what unit they have."""

import re
from typing import Literal

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.listings.listing import Listing
from tieline.inputs.tables.meaning import words_of
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.options import DatedFormat
from tieline.inputs.tables.sheet import plain
from user_input.errors import InputError
from user_input.names import some
from user_input.price_units import PriceUnit, stated_unit

PRICE = "price_per_kwh"
# Headers that only markets write. They price a MWh, which on a windy day may cost less than 1 €.
_MARKET = re.compile(r"rrp|delivery start ces?t|deliverystart|(spot|dayahead)price(eur|dkk)")
_OCTOPUS = "value inc vat", "value exc vat"  # In pence, but Home Assistant turns them into pounds.
# This header marks a file from Octopus itself. There a price below 1 may still be in pence.
_OCTOPUS_OWN = "valid from"
_CURRENCY_OF = {"rrp": "AUD"} | dict.fromkeys(_OCTOPUS, "GBP")
# Roughly what a euro is worth, only to judge the size of a price by.
_IN_A_EURO = {"DKK": 7.5, "SEK": 11, "NOK": 11, "PLN": 4.3, "CZK": 25, "HUF": 400, "RON": 5}
_IN_A_EURO |= {"BGN": 2, "RSD": 117, "UAH": 45, "JPY": 160, "AUD": 1.6, "NZD": 1.8, "CAD": 1.5}
# Mean prices in euros. No kWh costs more than the first, and no MWh less than the second.
_DEAREST_KWH = 1.0
_CHEAPEST_MWH = 5.0
_DEAREST_CENTS = 100.0
_DOUBTED_KWH = 3.0  # Beyond this, even a file that says "for a kWh" more likely means cents.


class PriceOptions(DatedFormat):
    """What a file of prices may leave open."""

    area: str | None = None
    currency: str | None = None
    unit: str | None = None
    value_column: str | None = None
    label: Literal["start", "end"] | None = None


def price_column(listing: Listing, options: PriceOptions, slot: int | None) -> int:
    if options.value_column:
        return listing.named(options.value_column)
    titles = listing.titles
    words = listing.words
    units = list(map(stated_unit, titles))
    found = [n for n in _possible_prices(listing) if n != slot]

    def narrow(fitting: list[int]) -> None:
        found[:] = fitting or found

    if options.area:
        narrow(_columns_of_area(listing, found, options.area))
    # A bare "kr" is too little to go by, as in the area Kr.sand.
    has_unit = [unit not in (PriceUnit(), PriceUnit(money=1.0)) for unit in units]
    narrow([n for n in found if words[n] & {"price", "whole"} or has_unit[n]])
    if options.currency:
        narrow([n for n in found if units[n].currency == options.currency.upper()])
    narrow([n for n in found if re.search(r"\b\d", " ".join(listing.header.samples[n]))])
    narrow([n for n in found if "lesser" not in words[n]])
    narrow([n for n in found if "part" not in words[n] or "whole" in words[n]])
    narrow([n for n in found if "whole" in words[n]])
    if len(found) == 1:
        return found[0]
    cause = f"{some([repr(titles[n]) for n in found], 8)} may each be" if found else "no column is"
    raise listing.header.error(
        f"{cause} the price. Choose one with `area` (--area), `currency` (--currency) or "
        "`value_column` (--value-column)."
    )


def _possible_prices(listing: Listing) -> list[int]:
    """Returns the columns that may hold a price, and refuses a file that has only amounts."""
    possible = []
    amounts = []
    for n, (title, words) in enumerate(zip(listing.titles, listing.words, strict=True)):
        if not title or n not in listing.untimed:
            continue
        names_a_price = "price" in words or stated_unit(title).money
        names_something_else = words and words <= {"other", "unit"}
        has_numbers = any(map(is_number, listing.header.samples[n]))
        if _is_amount(title, words):
            amounts.append(repr(title))
        elif names_a_price or (has_numbers and not names_something_else):
            possible.append(n)
    if amounts and not possible:
        raise listing.header.error(
            f"there is no price for a kWh, only amounts that were used or paid: {some(amounts)}. "
            "Download the prices, or name their column with `value_column` (--value-column)."
        )
    return possible


def _is_amount(title: str, words: frozenset[str]) -> bool:
    """Whether a header names energy alone, or money that was spent, and not the two as a rate."""
    unit = stated_unit(title)
    if not unit.kwh:
        return "spent" in words
    return not (unit.money or words & {"price", "per"} or "/" in title)


def _columns_of_area(listing: Listing, columns: list[int], area: str) -> list[int]:
    titles = listing.titles
    own = [n for n in columns if _names(titles[n], area) and "around" not in listing.words[n]]
    is_one_price = sum("price" in listing.words[n] for n in columns) == 1
    if not own and len(columns) > 1 and not (_area_columns(listing, area) or is_one_price):
        raise listing.header.error(
            f"there is no price for the area {area!r}. Take `area` (--area) from one of "
            f"{some([repr(titles[n]) for n in columns], 20)}, or leave it out."
        )
    return own


def _area_columns(listing: Listing, area: str | None) -> list[int]:
    """Returns the columns of words that are named for areas, or have the wanted one in a cell."""
    rows = listing.sheet.head[listing.header.first_row :]
    cells = ((n, cell) for row in rows for n, cell in enumerate(row))
    holding = {n for n, cell in cells if area and cell.casefold() == area.casefold()}
    return [n for n in _word_columns(listing) if n in holding or "area" in listing.words[n]]


def _word_columns(listing: Listing) -> list[int]:
    return [n for n in listing.untimed if not any(map(is_number, listing.header.samples[n]))]


def _names(text: str, area: str) -> bool:
    """Whether a text names a bidding zone, as the user does or by its country."""
    zones = words_of(text, "areas")
    if zones & words_of(area, "areas"):
        return True
    return any(f" {plain(area)} " in f" {name} " for name in (plain(text), *zones))


def keep_one_series(listing: Listing, date: int, column: int, area: str | None) -> None:
    """Keeps the rows of the wanted area, and of the main auction or tariff among several."""
    _keep_area(listing, [n for n in _area_columns(listing, area) if n != column], area)
    for n in (n for n in _word_columns(listing) if n != column):
        cells = listing.cells(n)
        lesser = [cell for cell in set(cells) if "lesser" in words_of(cell, "prices")]
        is_lesser = np.isin(cells, lesser)
        times = listing.cells(date)
        if np.isin(times[is_lesser], times[~is_lesser]).any():
            listing.notes.append(f"{listing.name}: the rows of {some(lesser)} were not used.")
            listing.body = listing.body[~is_lesser]
    for n in (n for n, title in enumerate(listing.titles) if plain(title) == "sequence"):
        is_later = np.array([bool(re.search(r"[2-9]$", cell)) for cell in listing.cells(n)])
        listing.body = listing.body if is_later.all() else listing.body[~is_later]


def _keep_area(listing: Listing, columns: list[int], area: str | None) -> None:
    areas = {n: sorted(set(listing.cells(n)) - {""}) for n in columns}
    for n, names in areas.items():
        fitting = [a for a in names if area and plain(area) in (plain(a), plain(a.split("|")[-1]))]
        if fitting:
            listing.body = listing.body[np.isin(listing.cells(n), fitting)]
            return
    is_lacking = area and not _names(" ".join([*listing.header.title, *listing.titles]), area)
    for names in sorted(areas.values(), key=lambda names: len("".join(names))):
        is_code = all(name.startswith("10Y") for name in names)  # No user would give that.
        if len(names) > 1 or (is_lacking and not is_code):
            raise InputError(f"{listing.name} has {some(names, 12)}. Choose with `area` (--area).")
    if is_lacking:
        listing.notes.append(
            f"{listing.name} does not name the area {area!r}. Check that its prices are from there."
        )


def unit_of(listing: Listing, column: int, prices: Floats, options: PriceOptions) -> PriceUnit:
    """Returns the unit that the file states, or the user, or else that the prices' size proves."""
    unit = _stated(listing, column)
    wanted = options.currency and options.currency.upper()
    if wanted and unit.currency not in (None, wanted):
        raise InputError(f"{listing.name} has prices in {unit.currency}, and none in {wanted}.")
    unit = unit._replace(currency=unit.currency or wanted)
    size = np.nanmean(abs(prices)) / _IN_A_EURO.get(unit.currency or "", 1.0)
    is_ours = plain(listing.titles[column]) == plain(PRICE)
    says_money_for_a_kwh = unit.currency and unit.money == unit.kwh == 1
    if says_money_for_a_kwh and size > _DOUBTED_KWH and not is_ours:
        unit = unit._replace(money=None)
    is_too_dear_for_a_wh = unit.energy == "Wh" and size * unit.factor > _DOUBTED_KWH
    if is_too_dear_for_a_wh:
        unit = PriceUnit(currency=unit.currency)
    if options.unit:
        return _as_given(unit, options.unit, listing.name)
    if unit.is_whole or is_ours:
        return unit
    if not is_too_dear_for_a_wh and (settled := _by_size(listing, column, unit, size)):
        return settled
    raise InputError(
        f"{listing.name} leaves in doubt whether a price of {np.nanmedian(prices):g} is for a "
        'kWh or a MWh, or in cents. Set `unit` (--unit), like "EUR/MWh", "ct/kWh" or "EUR/kWh".'
    )


def _by_size(listing: Listing, column: int, unit: PriceUnit, euros: float) -> PriceUnit | None:
    """Completes a unit by the prices' mean size, if that leaves no doubt."""
    titles = list(map(plain, listing.titles))
    if titles[column] in _OCTOPUS and not unit.money:
        if euros >= _DEAREST_KWH:
            return unit.completed_by(PriceUnit(0.01, 1.0))
        return None if _OCTOPUS_OWN in titles else unit.completed_by(PriceUnit(1.0, 1.0))
    if unit.money == 0.01:
        return unit._replace(kwh=1.0)
    if unit.kwh:
        return unit if euros < _DEAREST_KWH else None
    if any(map(_MARKET.fullmatch, titles)):
        return unit._replace(kwh=1000.0) if euros > _DEAREST_KWH else None
    if euros < _DEAREST_KWH:
        return unit._replace(kwh=1.0)
    if unit.currency and euros > (_CHEAPEST_MWH if unit.money else _DEAREST_CENTS):
        return unit._replace(kwh=1000.0)
    return None


def _stated(listing: Listing, column: int) -> PriceUnit:
    """Gathers the unit from the header, from columns of units, from the cells and the title."""
    unit = stated_unit(listing.titles[column])
    unit = unit._replace(currency=unit.currency or _CURRENCY_OF.get(plain(listing.titles[column])))
    for n in (n for n in listing.tagged("unit") if n != column):
        if len(stated := {stated_unit(cell) for cell in set(listing.cells(n)) if cell}) > 1:
            raise InputError(f"{listing.name}: column {listing.titles[n]!r} varies. Keep one unit.")
        unit = unit.completed_by(stated.pop()) if stated else unit
    in_cells = {stated_unit(cell) for cell in set(listing.cells(column))} - {PriceUnit()}
    if len(in_cells) > 1:
        raise InputError(f"{listing.name}: the prices have several units. Keep one.")
    for further in (*in_cells, stated_unit(" ".join(listing.header.title))):
        unit = unit.completed_by(further)
    return unit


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
