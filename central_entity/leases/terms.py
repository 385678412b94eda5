"""Which band a home gets for its booking, and what room it is offered or called to."""

from collections.abc import Mapping

import numpy as np

from central_entity.leases.headroom import Headroom
from central_entity.leases.register import Tenancy
from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, EXPORT, IMPORT, rounded_down, sides
from gridmodel.settings import Settings

# A booking is widened by so many even shares of what is spare: now, and far ahead.
_NEAR_SHARES = 1.2
_FAR_SHARES = 0.15
_NEAR_HOURS = 2.0
_SURE_PART = 0.75  # Of its own load, which a home may be bound to draw where export is tight.
_TIGHT_SHARE_KW = 0.2
_MOST_WIDENING = 20.0  # Times the home's own load. A bare charger needs none.
_TIGHT_KW = 2.0
_GREEDY_HOURS = 18.0


class Terms:
    """Keeps a microgrid's `headroom` in step with its tenancies, and works bands out from it.

    A *claim* is what a home draws or needs beyond its lease. It takes up room as a lease does.
    """

    def __init__(
        self,
        tenancies: Mapping[str, Tenancy],
        place_of: Mapping[str, int],
        headroom: Headroom,
        settings: Settings,
    ) -> None:
        self.headroom = headroom
        self._tenancies = tenancies
        self._place_of = place_of
        self._hours = settings.time.hours
        self._knows_present = settings.control.knows_present
        lead_hours = self._hours * np.arange(settings.time.horizon + 1)
        nearness = np.append(np.exp(-lead_hours[:-1] / _NEAR_HOURS), 0.0)
        self._shares = _FAR_SHARES + (_NEAR_SHARES - _FAR_SHARES) * nearness
        self._claims: dict[str, Floats] = {}
        self._entered: dict[str, Floats] = {}

    def begin(self, capacity: Floats | None, passive_kw: Floats) -> None:
        """Takes in a step. With no `capacity`, the leases may add up to no more than they do.

        `passive_kw` has a row for each place, of the demand of homes that take no part.
        """
        self._claims = {}
        self.passive = np.moveaxis(sides(passive_kw), 0, 1)
        self._entered = {name: self._taken(each) for name, each in self._tenancies.items()}
        own_kw = abs(passive_kw).mean(axis=1)
        for name, tenancy in self._tenancies.items():
            own_kw[self._place_of[name]] += tenancy.standing_kw
        bands = self.bands()
        if capacity is None:
            capacity = self.headroom.load_of(bands)
        self.headroom.begin(capacity, bands, own_kw, self._knows_present)

    def bands(self) -> Floats:
        """Returns the sum of the bands and claims at each place, with the passive homes."""
        bands = self.passive.copy()
        for name, band in self._entered.items():
            bands[self._place_of[name]] += band
        return bands

    def enter(self, tenancy: Tenancy, claim: Floats | None = None) -> None:
        """Takes in a change of what is counted for a home, and any new claim."""
        name = tenancy.name
        if claim is not None:
            self._claims[name] = claim
        taken = self._taken(tenancy)
        self.headroom.load += self.load_of(tenancy, taken - self._entered[name])
        self._entered[name] = taken

    def load_of(self, tenancy: Tenancy, band: Floats) -> Floats:
        return self.headroom.load_at(self._place_of[tenancy.name], band)

    def most(self, tenancy: Tenancy) -> Floats:
        """Returns the widest band that any home at its place may hold ahead."""
        place = self._place_of[tenancy.name]
        most = np.repeat(self.headroom.most(place), len(self._shares), axis=1)
        most[:, -1:] = self.headroom.fair_share(place)
        return most

    def allowed(self, tenancy: Tenancy) -> Floats:
        """Returns the widest band that a home may get. What is left now, it may have in full.

        One that asks for far more than any home can hold gets only a fair share, even of that.
        """
        most = self.most(tenancy)
        asked_kwh = wanted(tenancy)[:, :-1].sum(axis=1, keepdims=True) * self._hours
        is_greedy = asked_kwh > _GREEDY_HOURS * most[:, :1]
        most[:, 0] = AMPLE_KW
        return np.where(is_greedy, most[:, -1:], most)

    def room(self, tenancy: Tenancy, is_needed: bool = False) -> Floats:
        """Returns what the other homes leave. A home may always keep what it was granted."""
        left = self._left(tenancy, is_needed)
        return rounded_down(np.maximum(np.minimum(left, self.allowed(tenancy)), tenancy.granted))

    def room_in_a_call(self, tenancy: Tenancy, least: Floats) -> Floats:
        """Returns the room, less what would end an excess, but no less than `least` for that."""
        left = self._left(tenancy, is_needed=True)
        cut = rounded_down(np.minimum(np.maximum(left, least), tenancy.granted))
        return np.where(left < self._entered[tenancy.name] - 1e-6, cut, self.room(tenancy))

    def relief(self, tenancy: Tenancy, least: Floats) -> float:
        """Returns how much of the excess would go if a home kept no more than this."""
        freed = (self._entered[tenancy.name] - np.maximum(least, self._claim(tenancy))).clip(min=0)
        return float(np.minimum(self.load_of(tenancy, freed), self.headroom.excess).sum())

    def band(self, tenancy: Tenancy, room: Floats) -> Floats:
        """Returns a home's booking, widened so that it can stay silent, as far as there is room."""
        place = self._place_of[tenancy.name]
        booked = wanted(tenancy)
        share = self.headroom.even_share(place, booked - self._entered[tenancy.name])
        widening = np.minimum(self._shares * share, _MOST_WIDENING * tenancy.standing_kw)
        if not booked[EXPORT].any():  # Where export is tight, its load makes room for others.
            sure_kw = _SURE_PART * np.minimum(booked[IMPORT], tenancy.standing_kw)
            is_tight = share[EXPORT] < _TIGHT_SHARE_KW
            is_tight[-1] = False
            widening[EXPORT] = -rounded_down(sure_kw) * is_tight
        return rounded_down(np.minimum(np.where(room < AMPLE_KW, booked + widening, room), room))

    def lacking_kwh(self, tenancy: Tenancy, band: Floats) -> float:
        """Returns what a band lacks of a home's booking, over the horizon."""
        return float((wanted(tenancy) - band.clip(min=0))[:, :-1].clip(min=0).sum()) * self._hours

    def blocked_kwh(self, tenancy: Tenancy) -> float:
        """Returns what a home's earlier leases still block, where others could want it."""
        is_tight = self.headroom.spare(self._place_of[tenancy.name]) < _TIGHT_KW
        return float(((tenancy.counted - tenancy.granted) * is_tight).sum()) * self._hours

    def expected_kw(self, tenancy: Tenancy) -> float:
        """Returns a home's booking for the step at hand, as far as it holds or claims it."""
        export_kw, import_kw = self._entered[tenancy.name][:, 0]
        return float(min(max(tenancy.booked_kw[0], -export_kw), import_kw))

    def _left(self, tenancy: Tenancy, is_needed: bool) -> Floats:
        spare = self.headroom.spare(self._place_of[tenancy.name], is_needed)
        return np.where(spare < AMPLE_KW, self._entered[tenancy.name] + spare, AMPLE_KW)

    def _claim(self, tenancy: Tenancy) -> Floats | float:
        return self._claims.get(tenancy.name, -AMPLE_KW)

    def _taken(self, tenancy: Tenancy) -> Floats:
        """Returns what a home takes up. One that has never spoken draws something too."""
        taken = np.maximum(tenancy.counted, self._claim(tenancy))
        if tenancy.heard_in is None:
            fair_kw = self.headroom.fair_share(self._place_of[tenancy.name])[IMPORT]
            taken[IMPORT] = np.maximum(taken[IMPORT], fair_kw / 2 * (fair_kw < AMPLE_KW))
        return np.asarray(taken)


def wanted(tenancy: Tenancy) -> Floats:
    """Returns the narrowest band that holds a home's booking, and zero."""
    return sides(tenancy.booked_kw).clip(min=0)
