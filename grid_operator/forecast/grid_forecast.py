"""What the operator expects of each microgrid, and how far it trusts that.

All is learned from the journal's entries, so a restart loses nothing.
"""

from collections import deque

import numpy as np

from grid_operator.forecast.hedging import Hedging
from grid_operator.forecast.trim_tuner import TrimTuner
from grid_operator.records.journal import Checkpoint, Decision, Entry, Joined, Measurement, Skipped
from grid_operator.reference import Reference
from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch, Day, neighbours
from gridmodel.forecast.estimator import MARGIN_DEVIATIONS, Estimator
from gridmodel.forecast.learning import MicrogridForecaster
from gridmodel.forecast.screen import Screen, screened
from gridmodel.network.grid import Grid
from gridmodel.settings import Settings

_MARGIN_SMOOTHING_HOURS = 1.0
_ESTIMATOR_DAYS = 3  # So much of the history is enough to estimate a silent microgrid.


class GridForecast:
    """The operator's forecast, reference and margins, and its estimate for a silent microgrid.

    `history` has the microgrids' mean net consumption in each step before the start.
    """

    def __init__(self, grid: Grid, sizes: Floats, settings: Settings, history: Floats) -> None:
        time = settings.time
        self._control = settings.control
        self._sizes = sizes
        self._horizon = time.horizon
        # Homes that bid report plans, which no past foretells. A user's forecaster
        # runs in the homes, and what they report then counts.
        learns = self._control.learns and not (self._control.bids or settings.own_forecaster)
        self._adaptive = MicrogridForecaster(sizes, time.seconds, time.horizon) if learns else None
        self._has_limits = settings.limits
        self._needs_margins = settings.limits and not (
            self._control.knows_future or self._control.bids
        )
        self._day = Day(time.seconds)
        self._clocks = ClockWatch(settings)
        self._origin = 0.0
        self._screens = [Screen.knowing(totals) for totals in (history * sizes).T]
        self._believed_kw = np.zeros(len(sizes))  # Each microgrid's last total that was believed.
        self._reference = Reference(grid, settings)
        self._issued: deque[Floats] = deque(maxlen=time.horizon)  # The newest first.
        # Sums of weights and of squared errors, by the slot that was forecast and the lead.
        self._errors = np.zeros(
            (2, self._day.slots * self._needs_margins, time.horizon, len(sizes))
        )
        self._trim_tuner = TrimTuner(sizes, time.seconds)
        self.trims = self._trim_tuner.trims
        self.hedging = Hedging()
        self.estimator = Estimator(sizes, time)
        self._next = 0
        self._learn_history(history)

    def forecast(self, step: int, reported: Floats, heard: Floats) -> Floats:
        """Returns each microgrid's mean net consumption over the horizon.

        `reported` is the mean of the households' own forecasts, and `heard` their number.
        """
        if self._adaptive is None:
            return reported
        if not self._control.knows_present:
            return self._adaptive.forecast()
        totals = zip(self._screens, reported[:, 0] * self._sizes, strict=True)
        is_believed = np.array([screen.would_believe(kw) for screen, kw in totals])
        informed = self._adaptive.copy()
        informed.learn(step, np.where(is_believed & (heard > 0), reported[:, 0], np.nan))
        now = np.where(is_believed, reported[:, 0], self._believed_kw / self._sizes)
        return np.column_stack([now, informed.forecast()[:, :-1]])

    def reference(self, forecast: Floats) -> Floats:
        """Returns ζ, the demand that one home is to aim at by instant and microgrid."""
        return self._reference.over(forecast.T * self._sizes, self._sizes)

    def margins(self, step: int, doubt_kw: Floats) -> Floats:
        """Returns how far to keep from the limits, for each instant and microgrid.

        That is some standard deviations of the forecast's error and of `doubt_kw`, which is the
        error of the estimate for homes that are not heard. That one lasts, so the two add up.
        """
        if not self._needs_margins:
            return MARGIN_DEVIATIONS * doubt_kw * self._has_limits
        near = neighbours(self._day.slots, _MARGIN_SMOOTHING_HOURS)[
            self._day.ahead(step, self._horizon)
        ]
        weight, square = np.einsum("ns,ksnm->knm", near, self._errors)
        overall = self._errors[1].sum(axis=0) / np.maximum(self._errors[0].sum(axis=0), 1)
        of_forecast = MARGIN_DEVIATIONS * np.sqrt((square + overall) / (weight + 1)) * self._sizes
        # A margin of exactly 0 tells the plan that an instant is certain, and so weighs more. A
        # lead that has not been judged yet must not pass for that.
        margins: Floats = np.maximum(of_forecast, 1e-12) + MARGIN_DEVIATIONS * doubt_kw
        return margins

    def enter(self, entry: Entry) -> None:
        match entry:
            case Joined():
                self._origin = entry.origin or 0.0
            case Decision():
                self._trim_tuner.decided(entry)
                self.hedging.decided(entry)
                if entry.forecast:
                    self._issue(np.array(entry.forecast))
            case Measurement():
                self._measure(entry)
            case Checkpoint():
                self._origin = entry.books["origin"]
                if not self._reference:
                    self._reference.restore(entry.books["means"])
                self._skip_to(entry.step)
            case Skipped():
                self._skip_to(entry.step)

    def _measure(self, measured: Measurement) -> None:
        homes = np.maximum(measured.homes_covered(self._sizes), 1)
        totals = measured.whole_net_kw * (self._sizes / homes)
        is_heard = np.array(measured.households) > 0
        heard_kw = np.where(is_heard, totals, np.nan)
        self.estimator.learn(measured.step, heard_kw / self._sizes)
        believed_kw = heard_kw if self._control.knows_future else screened(self._screens, heard_kw)
        is_doubted = is_heard & np.isnan(believed_kw)
        self._believed_kw = np.where(is_doubted, self._believed_kw, totals)
        self._reference.add(self._believed_kw, self._sizes)
        means = believed_kw / self._sizes
        self._trim_tuner.measured(measured, means)
        if not is_doubted.any():
            self.hedging.measured(measured)
        if not self._control.knows_future:
            self._learn(measured.step, means)

    def _issue(self, forecast: Floats) -> None:
        """Keeps a forecast to judge it later. One that rests on no reading says nothing of them."""
        if self._adaptive:
            forecast = np.where(self._adaptive.has_readings[:, None], forecast, np.nan)
        self._issued.appendleft(forecast)

    def _skip_to(self, end: int) -> None:
        if end > self._next:
            self._issued.clear()
            for step in range(max(self._next, end - self._horizon), end):
                self._learn(step, np.full(len(self._sizes), np.nan))

    def _learn(self, step: int, means: Floats) -> None:
        self._next = step + 1
        if self._needs_margins and self._issued:
            misses = means - np.array([made[:, lead] for lead, made in enumerate(self._issued)])
            slot = self._errors[:, self._day.slot(step), : len(misses)]
            slot *= self._day.fading
            slot += np.isfinite(misses), np.nan_to_num(misses) ** 2
        if self._adaptive:
            if change := self._clocks.change_by(step, self._origin):
                self._adaptive.follow_clocks(change)
            self._adaptive.learn(step, means)

    def _learn_history(self, history: Floats) -> None:
        """Learns as if the run had begun earlier. The errors of the first day would mislead."""
        untested = min(self._day.slots, len(history) // 2)
        for index, means in enumerate(history):
            step = index - len(history)
            if self._needs_margins and self._adaptive and index > untested:
                self._issue(self.forecast(step, means[:, None], self._sizes))
            is_doubted = np.isnan(screened(self._screens, means * self._sizes))
            self._learn(step, np.where(is_doubted, np.nan, means))
            if step >= -_ESTIMATOR_DAYS * self._day.slots:
                self.estimator.learn(step, means)
