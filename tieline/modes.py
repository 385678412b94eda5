"""The table of modes. All other code asks a mode's row, and never compares its name."""

from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any, Literal

from user_input.errors import InputError
from user_input.names import suggestion

_class_named = cache(resolve_name)


@dataclass(frozen=True)
class Mode:
    """A way to run the grid. Its parts are given by name, so that a node imports only its own.

    The `planner` is the paper's kind, for plain batteries and flatness. The one `for_bids` runs
    under any aim and with any assets. `surrogate` says what stands in for ADMM. Of the runs in a
    comparison, the one of the highest `baseline` is that by which the others are measured.
    """

    name: str
    colour: str  # Okabe and Ito's palette for colour-blind readers, and three darker ones.
    planner: str | None = None  # In grid_operator.planners, as is the next.
    for_bids: str | None = None
    coordinator: str | None = "no_rounds:NoStores"  # In central_entity.coordinators, or a user's.
    surrogate: Literal["envelope", "model", "own"] | None = None
    baseline: int = 0
    needs_torch: bool = False  # To be trained.
    controls: bool = True
    plans: bool = True  # Whether its homes plan for themselves.
    household: str = "household:Household"  # In agents.
    is_selfish: bool = False
    is_rival: bool = False  # Whether it stands for a scheme that utilities use.
    shows_battery: bool = False  # Whether the operator plans with a model of their batteries.
    sees_homes: bool = False  # Whether the operator gets a row for each household.
    leases: bool = False  # Whether its homes hold leases, and are silent within them.
    has_nodes: bool = True  # Without them it is a yardstick, worked out in one process.

    @property
    def holds_feeders(self) -> bool:
        return (self.for_bids or "").startswith("bids:") or self.leases or not self.has_nodes

    @property
    def bids_only_its_load(self) -> bool:
        return self.household.startswith("shares:")

    @property
    def has_rounds(self) -> bool:
        """Whether it is ADMM, within each step."""
        return self.baseline > 0 and self.has_nodes

    @property
    def learned(self) -> bool:
        return self.surrogate == "model"

    @property
    def built_in(self) -> bool:
        return self.coordinator is not None and self.surrogate != "own"

    def coordinator_class(self) -> Any:
        return _class_named(f"central_entity.coordinators.{self.coordinator}")

    def household_class(self) -> Any:
        return _class_named(f"agents.{self.household}")

    def planner_class(self, bids: bool) -> Any:
        return _class_named(f"grid_operator.planners.{self.for_bids if bids else self.planner}")


_ALGORITHM_1 = "paper.algorithm1:Algorithm1"
_SELF_CONSUMING = "no_plan:SelfConsumption"
_PRIMED = "paper.algorithm1:Algorithm1WithSurrogates", None, "primed:PrimedAdmm"
OWN_SURROGATE = "custom"
OWN_COORDINATOR = "custom-coordinator"

MODES = {
    mode.name: mode
    for mode in (
        Mode("none", "#8a939b", "no_plan:NoPlan", "no_plan:NoPlan", controls=False, plans=False),
        Mode("self-consumption", "#8c6d31", _SELF_CONSUMING, _SELF_CONSUMING, plans=False),
        Mode("selfish", "#e69f00", for_bids="no_plan:LeftAlone", is_selfish=True),
        Mode("dimming", "#d55e00", for_bids="schemes:Dimming", is_selfish=True, is_rival=True),
        Mode(
            "equal-shares",
            "#cc79a7",
            for_bids="schemes:EqualShares",
            household="shares:ShareHolder",
            is_selfish=True,
            is_rival=True,
        ),
        Mode(
            "central",
            "#1f2933",
            "paper.joint:SetpointPlanner",
            coordinator="no_rounds:SingleStores",
            plans=False,
            shows_battery=True,
            sees_homes=True,
        ),
        Mode("admm-cold", "#0072b2", _ALGORITHM_1, "bids:ColdRounds", "cold:ColdAdmm", baseline=2),
        Mode("admm", "#56b4e9", _ALGORITHM_1, "bids:Rounds", "warm:WarmAdmm", baseline=1),
        Mode("rbf", "#e69f00", *_PRIMED, surrogate="model"),
        Mode("nn", "#cc79a7", *_PRIMED, surrogate="model", needs_torch=True),
        Mode("envelope", "#009e73", *_PRIMED, surrogate="envelope"),
        Mode(
            "broadcast",
            "#7b3fb5",
            "paper.joint:PricePlanner",
            "bids:OneRound",
            "no_rounds:GroupedStores",
            shows_battery=True,
        ),
        Mode(
            "lease",
            "#117733",
            for_bids="leases:Leases",
            household="leases.tenant:Tenant",
            leases=True,
        ),
        Mode(
            "optimum",
            "#1f2933",
            for_bids="no_plan:NoPlan",
            baseline=3,
            plans=False,
            has_nodes=False,
        ),
        Mode(OWN_SURROGATE, "#d55e00", *_PRIMED, surrogate="own"),
    )
} | {OWN_COORDINATOR: Mode(OWN_SURROGATE, "#d55e00", _ALGORITHM_1, "bids:Rounds", None)}


class _UsualMode(str):
    """The name of the mode that runs if none is asked for, unless the scenario needs another."""


USUAL_MODE = _UsualMode("envelope")
COMPARED = ("none", "admm-cold", "admm", "rbf", "nn", "envelope")  # Unless others are named.
COMPARED_FOR_BIDS = ("self-consumption", "selfish", "broadcast", "optimum")
ON_A_NETWORK = ("dimming", "equal-shares", "lease")  # Compared too, where there is one.
BENCHMARKED = ("admm", "envelope", "broadcast")
LEARNED = tuple(name for name, mode in MODES.items() if mode.learned)
NO_CONTROL = MODES["none"]
SELF_CONSUMPTION = MODES["self-consumption"]
SELFISH = MODES["selfish"]
ADMM = MODES["admm"]
BROADCAST = MODES["broadcast"]
LEASE = MODES["lease"]


def usual_mode(is_beyond_the_paper: object) -> str:
    return BROADCAST.name if is_beyond_the_paper else str(USUAL_MODE)


def checked_mode(name: str, surrogate: object = None, coordinator: object = None) -> str:
    """Returns the key in `MODES` of what a user asks for."""
    if surrogate and coordinator:
        raise InputError("Pass a surrogate of your own or a coordinator, not both.")
    known = [key for key, mode in MODES.items() if mode.built_in]
    if surrogate or coordinator:
        known.append(OWN_SURROGATE)
    if name not in known:
        raise InputError(f"Unknown mode {name!r}; {suggestion(name, known)}")
    return OWN_COORDINATOR if coordinator and name == OWN_SURROGATE else name


def mode_named(name: str) -> Mode:
    """Returns the mode of a name that was read from a file."""
    if name not in MODES:
        raise InputError(f"This release has no mode {name!r}. Upgrade Tieline.")
    return MODES[name]
