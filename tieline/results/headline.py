"""The few figures by which runs are read at a glance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tieline.results.comparison import are_comparable, per_home_and_step
from tieline.results.findings import lead_of, on_gaps
from tieline.results.run import Results
from tieline.results.verdict import CHECKS, verdict_of

_MOST_FIGURES = 4
_NEGLIGIBLE_KWH = 0.005


class Figure(NamedTuple):
    label: str
    value: str
    beside: str = ""
    is_alarming: bool = False


class Headline(NamedTuple):
    title: str
    figures: Sequence[Figure] = ()

    def __str__(self) -> str:
        label_width = max((len(each.label) for each in self.figures), default=0)
        value_width = max((len(each.value) for each in self.figures), default=0)
        lines = (
            f"  {label:<{label_width}}  {value:>{value_width}}  {beside}".rstrip()
            for label, value, beside, _ in self.figures
        )
        return "\n".join([self.title, *lines])


def headline(runs: Sequence[Results]) -> Headline:
    """Returns the figures of the run that does best. Each broken limit is among them."""
    if not are_comparable(runs):
        return Headline(
            "These runs are of different scenarios or periods, so each stands for itself."
        )
    run = lead_of(runs)
    knew = f", which knew {run.control.knowledge}" if run.traits.controls else ""
    money = [*_money(run)]
    last = [*_score(run), *_traffic(run)]
    checks = sorted(_checks(run), key=lambda figure: not figure.is_alarming)
    room = max(_MOST_FIGURES - len(money + last), sum(figure.is_alarming for figure in checks))
    title = " ".join([f"Mode {run.mode}{knew}.", *on_gaps(run)])
    return Headline(title, [*money, *checks[:room], *last])


def _money(run: Results) -> Iterator[Figure]:
    if run.usual_price:
        beside = f"{run.summary['today_bill']:,.2f} today; saves {run.saving:z,.2f}"
        yield Figure("Bills", f"{run.summary['bill']:,.2f}", beside)


def _score(run: Results) -> Iterator[Figure]:
    if not run.is_scored_by_bills:
        value = f"{run.score:,.2f} {run.measure.unit}".strip()
        yield Figure(run.measure.name.capitalize(), value, f"{run.idle_score:,.2f} with no control")


def _traffic(run: Results) -> Iterator[Figure]:
    if run.traits.has_nodes:
        each = per_home_and_step(run.summary, "household_messages")
        month = run.summary.get("home_bytes_a_month")
        in_a_month = f"; {month / 1e6:,.1f} MB a month" if month else ""
        yield Figure("Messages", f"{each:,.2f}", f"for a home and step{in_a_month}")


def _checks(run: Results) -> Iterator[Figure]:
    summary = run.summary
    if run.has_limits:
        key, case = (
            ("today", "today") if run.is_scored_by_bills else ("no_control", "with no control")
        )
        yield Figure(
            "Overload, by bookings" if run.booked_steps else "Overload",
            f"{summary['overload_kwh']:,.1f} kWh",
            f"{summary[f'{key}_overload_kwh']:,.1f} {case}",
            bool(summary.get("overload_hours")),
        )
    if verdict := verdict_of(run):
        key = next(iter(verdict.broken), "min_voltage_pu")
        worst = f"{CHECKS[key].label} {verdict.on(key)}" if key in verdict.extremes else ""
        value = "holds" if verdict.holds else "breaks limits"
        yield Figure(
            "AC power flow", value, "no solution" if verdict.unsolved else worst, not verdict.holds
        )
    if summary.get("has_cars"):
        unmet_kwh = summary["unmet_kwh"]
        yield Figure("Cars short", f"{unmet_kwh:,.1f} kWh", "", unmet_kwh > _NEGLIGIBLE_KWH)
