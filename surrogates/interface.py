"""What a surrogate is given, what it must answer, and the one that needs no training."""

from dataclasses import dataclass
from typing import Protocol

from gridmodel.arrays import Floats
from surrogates.virtual_fleet import VirtualFleet


@dataclass(frozen=True)
class Situation:
    """What a central entity knows once its households have reported.

    `forecast_kw` is their mean net consumption over the horizon (w̄). `stored_kwh` is each
    one's state of charge (x), in the scenario's order, and 0 for one that is absent.
    """

    forecast_kw: Floats
    stored_kwh: Floats
    fleet: VirtualFleet


class Surrogate(Protocol):
    """A stand-in for ADMM, which answers without any message."""

    def predict(self, situation: Situation, wanted_kw: Floats) -> Floats:
        """Returns the mean battery power that ADMM would reach over the horizon.

        `wanted_kw` is the power that would meet the reference exactly: d = ζ⁺ − w̄.
        """


class Envelope:
    """Answers with what the virtual fleet would do."""

    def predict(self, situation: Situation, wanted_kw: Floats) -> Floats:
        return situation.fleet.nearest(wanted_kw)
