"""A real heat pump as its plan sees it: with its least times, and its longest block."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Ahead, Now, Power, Room

if TYPE_CHECKING:
    from gridmodel.program import Program

_FIRMNESS = 0.25  # Of a goal's price: above any tariff, and below the home's connection.


@dataclass(frozen=True, slots=True)
class PacedHeatPump(HeatPump):
    """It stays at `held_kw` for `held_steps`, and cannot be blocked for `unblocked_steps`.

    No block outlasts `most_blocked_steps`, of which `blocked_steps` are over.
    """

    held_kw: float = 0.0
    held_steps: int = 0
    unblocked_steps: int = 0
    most_blocked_steps: int = 0
    blocked_steps: int = 0

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        power = HeatPump.add_to(self, program, state, ahead)
        ((columns, _),) = power
        heat_kw = ahead.series[HEAT]
        leads = np.arange(len(heat_kw))
        price = _FIRMNESS * ahead.goal_price
        is_held = leads < self.held_steps
        least_kw = np.where(is_held, self.held_kw, heat_kw * (leads < self.unblocked_steps))
        if self.blocked_steps:  # It runs again as the block under way has lasted long enough.
            runs_in = slice(left := max(self.most_blocked_steps - self.blocked_steps, 0), left + 1)
            least_kw[runs_in] = np.maximum(least_kw, heat_kw)[runs_in]
        most_kw = np.where(is_held, self.held_kw, np.maximum(heat_kw, self.max_kw))
        program.at_most_softly(-least_kw, price, (columns, -1.0))
        program.at_most_softly(most_kw, price, (columns, 1.0))
        if (width := 2 * self.most_blocked_steps or 1) <= len(leads):
            # In any two blocks' time, the pump runs for half of it.
            asked_kw = sliding_window_view(heat_kw, width).mean(axis=1)
            windows = sliding_window_view(columns, width).T
            program.at_most_softly(-asked_kw * max(width / 2, 1), price, (windows, -1.0))
        return power

    def room(self, state: float, now: Now) -> Room:
        room = HeatPump.room(self, state, now)
        needed = now.series[HEAT] if self.unblocked_steps else 0.0
        needed = max(needed, self.held_kw if self.held_steps else 0.0, room.needed)
        return room._replace(needed=min(needed, room.highest))
