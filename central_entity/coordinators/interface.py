"""What a coordinator is given, and what it may do."""

import numpy as np

from central_entity.fleet import Fleet
from gridmodel.arrays import Floats
from gridmodel.assets.sums import grouped

_MOST_GROUPS = 12
_MOST_GROUPS_UNDER_LIMITS = 32


class Coordinator:
    """Steers one microgrid's homes. This base leaves them alone.

    `wanted_kw` is the mean battery power that would meet the reference at each step of the
    horizon. Algorithm 1 asks several times in a step, with another wish each time.
    """

    needs_envelopes = False  # Whether `fleet.situation()` is used. It makes the reports longer.
    fallback = False  # Whether a surrogate had to be set aside in this step.

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet

    @property
    def random(self) -> np.random.Generator:
        """Random numbers that follow from the scenario, the homes and the step."""
        return self.fleet.random

    def begin(self) -> None:
        """Prepares for a new step, once the households have reported."""

    def stores(self) -> Floats | None:
        """Returns the batteries as the operator is to see them, where it makes a joint plan."""
        return self.groups() if self.fleet.settings.plans_jointly else None

    def groups(self) -> Floats:
        most = _MOST_GROUPS_UNDER_LIMITS if self.fleet.settings.limits else _MOST_GROUPS
        return grouped(self.fleet.store_rows(), most)

    def guess(self, wanted_kw: Floats) -> Floats | None:
        """Returns what `solve` would reach, if that can be said without a message."""
        return None

    async def solve(self, wanted_kw: Floats) -> Floats | None:
        """Takes any number of rounds with the fleet. Each home's last plan is applied.

        Where homes bid it may return a weighted price, at which they then open the next step.
        """
        return None
