"""Solar panels whose output can be curtailed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gridmodel.assets.interface import Ahead, Now, Power, Rates, Record, Room

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

_RELUCTANCE = 1e-3  # In usual prices. Where curtailing gains nothing, it is left undone.


@dataclass(frozen=True, slots=True)
class Solar:
    """The panels' output is part of the home's net consumption, so their power is what they waste.

    They have no state, and no rating but the sun. Real ones that take no limit are `is_fixed`.
    """

    is_fixed: bool = False

    columns: ClassVar[tuple[str, ...]] = ("curtailed_kw",)

    @property
    def initial_state(self) -> float:
        return 0.0

    @property
    def rates(self) -> Rates:
        return Rates(0.0, 0.0)

    def swing_over(self, ahead: Ahead) -> float:
        return 0.0 if ahead.sun_kw is None or self.is_fixed else float(ahead.sun_kw.max())

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        assert ahead.prices
        assert ahead.sun_kw is not None
        most_kw = 0.0 * ahead.sun_kw if self.is_fixed else ahead.sun_kw
        return [(program.variables(0.0, most_kw, _RELUCTANCE * ahead.prices.usual), 1.0)]

    def room(self, state: float, now: Now) -> Room:
        return Room(0.0, 0.0 if self.is_fixed else now.sun_kw, is_waste=True)

    def step(self, state: float, plan: Sequence[float], now: Now) -> Record:
        return (min(max(plan[0], 0.0), now.sun_kw),)

    def default(self, state: float, now: Now) -> Record:
        """Curtails nothing."""
        return (0.0,)

    def power_of(self, record: Record) -> float:
        return record[0]

    def state_after(self, record: Record, hours: float) -> float:
        return 0.0
