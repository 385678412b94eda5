"""Works out what a microgrid's passive homes do, since no process speaks for them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.sites.simulated import SimulatedHome
from central_entity.passive import PassiveHomes
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Now
from gridmodel.home import Home
from gridmodel.money.account import Books, books_of, self_consuming
from gridmodel.trace import Trace


def passive_sums(
    homes: Sequence[Home], place_of: Mapping[str, int] | None = None
) -> PassiveHomes | None:
    """Returns the sums of those of these homes that are passive, by place too if they have any."""
    if not (passive := [home for home in homes if home.is_passive]):
        return None
    if any(not len(home.net_kw) for home in passive):  # Only the transformer's meter shows them.
        nothing = np.zeros(0)
        return PassiveHomes(len(passive), Trace(nothing, 0, nothing), nothing, ())
    at_places: dict[int, list[Home]] = {}
    for home in passive if place_of else ():
        assert place_of
        at_places.setdefault(place_of[home.name], []).append(home)
    by_place = {place: _summed(own).demand for place, own in at_places.items()}
    return replace(_summed(passive), by_place=by_place)


def _summed(passive: Sequence[Home]) -> PassiveHomes:
    steps = passive[0].net.steps
    demand_kw = np.zeros(steps)
    stored_kwh = np.zeros(steps)
    books = np.zeros((steps, len(Books._fields)))
    for home in passive:
        site = SimulatedHome(home)
        for step in range(steps):
            outcome = site.run(step, None)
            assert outcome.account
            demand_kw[step] += outcome.demand_kw
            stored_kwh[step] += site.states[Battery.name]
            books[step] += books_of(home.assets, outcome.net_kw, outcome.records, outcome.account)
    lag = passive[0].net.lag
    lagged = [self_consumed_kw(home, home.uncontrolled.kw[:lag]) for home in passive]
    earlier = [self_consumed_kw(home, home.uncontrolled.history_kw) for home in passive]
    demand = Trace(np.append(np.sum(lagged, axis=0), demand_kw), lag, np.sum(earlier, axis=0))
    return PassiveHomes(len(passive), demand, stored_kwh, tuple(books.T))


def self_consumed_kw(home: Home, uncontrolled_kw: Floats) -> Floats:
    """Returns a home's demand with a battery that serves it, and begins as it begins the run."""
    hours = home.hours
    battery = home.battery
    soc_kwh = battery.initial_soc_kwh
    demand_kw = []
    for step, net_kw in enumerate(uncontrolled_kw.tolist()):
        record = self_consuming(battery, soc_kwh, Now(step, hours, net_kw))
        soc_kwh = battery.state_after(record, hours)
        demand_kw.append(net_kw + battery.power_of(record))
    return np.array(demand_kw)
