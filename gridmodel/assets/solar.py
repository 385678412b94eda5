"""Solar panels whose output can be curtailed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gridmodel.assets.interface import Ahead, Asset, Now, Power, Rates, Record, Room

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

SUN = "sun"  # The series of the panels' output.


@dataclass(frozen=True, slots=True)
class Solar(Asset):
    """The panels' output is part of the home's net consumption, so their power is what they waste.

    They have no state, and no rating but the sun. Real ones that take no limit are `is_fixed`.
    """

    is_fixed: bool = False

    columns: ClassVar[tuple[str, ...]] = ("curtailed_kw",)

    @property
    def rates(self) -> Rates:
        return Rates(0.0, 0.0)

    def swing_over(self, ahead: Ahead) -> float:
        sun_kw = ahead.series[SUN]
        return 0.0 if self.is_fixed else sun_kw.item(sun_kw.argmax())  # Quicker than `max`.

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        most_kw = ahead.series[SUN] * (not self.is_fixed)
        return [(program.variables(0.0, most_kw, ahead.waste_price), 1.0)]

    def room(self, state: float, now: Now) -> Room:
        return Room(0.0, 0.0 if self.is_fixed else now.series[SUN], is_waste=True)

    def step(self, state: float, plan: Sequence[float], now: Now) -> Record:
        return (min(max(plan[0], 0.0), now.series[SUN]),)

    def state_after(self, record: Record, hours: float) -> float:
        return 0.0
