"""Asks for the facts that readings lack, where a guess would change a run's figures."""

from collections.abc import Iterable, Sequence

from tieline.inputs.meters.readings import Gap, Readings
from tieline.inputs.tables.options import Data, key
from user_input.errors import InputError

_HOUR = 3600
_HIDDEN_KWH = 1.0  # A counter that rests for hours and then ticks once hides no peak.


def skipped_hour(readings: Readings, gaps: Sequence[Gap]) -> Gap | None:
    """Returns a gap that may be an hour which the clocks skipped, in readings with no zone."""
    for gap in () if readings.clock.tzinfo else gaps:
        time = readings.clock.time(gap.start)
        is_that_night = time.isoweekday() == 7 and time.hour < 4 and time.month in (3, 4, 9, 10)
        if gap.seconds == _HOUR and is_that_night:
            return gap
    return None


def require_zone_for_gaps(readings: Readings, gaps: Sequence[Gap]) -> None:
    if gap := skipped_hour(readings, gaps):
        raise InputError(
            f"{gap.home} lacks the hour from {readings.clock.label(gap.start)}, on a night when "
            f'clocks may go forward. Set {key("timezone")}, to "UTC" if they never change.'
        )


def require_fine_readings(
    readings: Readings, homes: Iterable[str], steps: range, options: Data
) -> None:
    """Refuses readings that would be spread flat over many of the `steps`, and so hide peaks.

    The steps are given as the instants at which they begin.
    """
    longest = max(_HOUR, 60 * options.max_gap_minutes, 2 * steps.step)
    for channel in (channel for home in homes for channel in readings.homes[home]):
        if channel.seconds.max(initial=0) <= longest:
            continue
        is_used = (channel.starts < steps.stop) & (channel.starts + channel.seconds > steps.start)
        may_hide_a_peak = abs(channel.kw) * channel.seconds / _HOUR > _HIDDEN_KWH
        is_too_coarse = is_used & may_hide_a_peak & (channel.seconds > longest)
        if is_too_coarse.any():
            at = is_too_coarse.argmax()
            raise InputError(
                f"{options.path}: {channel.home} has one reading for the "
                f"{channel.seconds[at] / _HOUR:.3g} h from "
                f"{readings.clock.label(channel.starts[at])}, which says nothing of peaks in steps "
                f"of {steps.step / 60:g} minutes. Use finer readings, or a longer step_minutes. To "
                "spread it evenly all the same, raise max_gap_minutes to its length."
            )
