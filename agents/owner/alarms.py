"""What a home must tell its owner unasked."""

from agents.devices.drivers.car.driver import CarDriver
from agents.devices.feeds.sun import SunFeed

_TOLERATED_PART = 0.03  # Of what a car lacks.


def on_car(name: str, car: CarDriver, plan_lacks_kwh: float) -> str | None:
    """Says so if a car will be late, for its own rate or for what the home's plan can give it."""
    keeper = car.keeper
    if not (lacks_kwh := keeper.lacks_kwh):
        return None
    by = keeper.wish.ready_by
    if car.waking.sleeps:
        return (
            f"the {name} takes nothing and cannot be woken, so unless it is full it will be late. "
            f"It lacks {lacks_kwh:.3g} kWh for {by}. Check the car's own timer and limit"
        )
    short_kwh = max(car.needs_kwh - car.rate.most_kw * car.hours_left, plan_lacks_kwh)
    if car.needs_kwh and short_kwh > _TOLERATED_PART * lacks_kwh:
        return f"the {name} will be late: at {by} it will lack about {short_kwh:.3g} kWh"
    return None


def on_sun(feed: SunFeed | None, problem: str | None) -> str | None:
    """Says why the home goes by its own forecast of the sun, if that is so."""
    if not (feed and (problem or feed.complaint)):
        return None
    cause = feed.complaint or ("it is late" if feed.is_late else f"it {problem}")
    instead = "the home's own is used" if problem else "the last one is used"
    return f"the forecast of the sun from {feed.source} is of no use ({cause}), so {instead}"
