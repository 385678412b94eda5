"""The past that a real home keeps in a file, and what it expects from that."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.learning import history_steps
from gridmodel.settings import Settings
from node_io.files import LineFile, make_private
from user_input.errors import InputError


class Past(NamedTuple):
    """A measured step, by the Unix time at which it `begins`, with the home's `series` in it.

    Under today's rules the car would have had `lead_kwh` more by its end, at a mean `lead_price`.
    `would_save` is what steering would have saved in all the steps that were only watched.
    """

    begins: float
    series: Mapping[str, float]
    lead_kwh: float = 0.0
    lead_price: float = 0.0
    would_save: float = 0.0
    format: int = 2

    @property
    def line(self) -> str:
        return json.dumps(self._asdict()) + "\n"


class PastFile:
    """The steps that a real home has measured, as JSON lines. Any run may go on from them.

    `earlier` returns what is known of the time before a first row, or before now if there is none.
    """

    def __init__(
        self,
        path: Path,
        seconds: int,
        earlier: Callable[[float | None], Iterable[Past]] = lambda first: (),
    ) -> None:
        self._file = LineFile(path)
        make_private(path)
        kept = history_steps(seconds)
        try:
            measured = [Past(**json.loads(line)) for line in self._file.lines(last=kept)]
        except (ValueError, TypeError):
            self.close()
            raise InputError(f"{path} is damaged. Remove it, and the home learns anew.") from None
        self.last = measured[-1] if measured else Past(0.0, {})
        first = measured[0].begins if measured else None
        self.rows = deque([*earlier(first), *measured], maxlen=2 * kept)

    def append(self, past: Past) -> None:
        self._file.append(past.line)
        self.rows.append(past)
        self.last = past

    def close(self) -> None:
        self._file.close()


class LiveForecast:
    """Forecasts a real home's series. `present` gives its reading now, if a meter shows that.

    The `learner` counts slots of the wall clock and not steps, so the past fits any run. They count
    from one step after 1970, as 0 is no origin.
    """

    def __init__(
        self,
        name: str,
        past: PastFile,
        learner: Forecaster,
        settings: Settings,
        begins_of: Callable[[int], float],
        present: Callable[[], float | None],
    ) -> None:
        self._name = name
        self._past = past
        self._learner = learner
        self._settings = settings
        self._begins_of = begins_of
        self._present = present
        self._last_slot = -1

    def ahead(self, step: int) -> Floats:
        self._learn()
        slot = self._slot_at(self._begins_of(step))
        values = np.array(self._learner.forecast(slot, self._settings.time.horizon))
        is_new = self._last_slot < 0
        if (is_new or self._settings.control.knows_present) and (
            now := self._present()
        ) is not None:
            values[: None if is_new else 1] = now
        return values

    def _learn(self) -> None:
        def is_unknown(past: Past) -> bool:
            return self._slot_at(past.begins) > self._last_slot

        for past in reversed([*takewhile(is_unknown, reversed(self._past.rows))]):
            if is_unknown(past):
                self._last_slot = self._slot_at(past.begins)
                self._learner.learn(self._last_slot, past.series.get(self._name, 0.0))

    def _slot_at(self, begins: float) -> int:
        return int(begins // self._settings.time.seconds) - 1
