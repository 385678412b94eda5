"""The table of modes. All other code asks a mode's row, and never compares its name."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal

from gridmodel.errors import InputError
from gridmodel.names import suggestion


@dataclass(frozen=True)
class Mode:
    """A way to run the grid. Its parts are given by name, so that a node imports only its own.

    `surrogate` says what stands in for ADMM. Of the runs in a comparison, the one of the highest
    `baseline` is that by which the others are measured.
    """

    name: str
    colour: str  # Okabe and Ito's palette for colour-blind readers, and three darker ones.
    coordinator: str | None  # In central_entity.coordinators. None if the user brings it.
    planner: str = "algorithm1:Algorithm1"  # In grid_operator.planners.
    household: str = "rounds:RoundsHousehold"  # In agents.
    surrogate: Literal["envelope", "model", "own"] | None = None
    baseline: int = 0
    needs_torch: bool = False  # To be trained.
    controls: bool = True
    sees_homes: bool = False  # Whether the operator gets a row for each household.

    @property
    def learned(self) -> bool:
        return self.surrogate == "model"

    @property
    def models_batteries(self) -> bool:
        """Whether another node than the home plans with a model of its battery."""
        return self.surrogate is not None or self.household_class().planned_from_afar

    @property
    def built_in(self) -> bool:
        return self.coordinator is not None and self.surrogate != "own"

    def household_class(self) -> Any:
        return resolve_name(f"agents.{self.household}")

    def coordinator_class(self) -> Any:
        return resolve_name(f"central_entity.coordinators.{self.coordinator}")

    def planner_class(self) -> Any:
        return resolve_name(f"grid_operator.planners.{self.planner}")


_PRIMED = "primed:PrimedAdmm", "algorithm1:Algorithm1WithSurrogates"
OWN_SURROGATE = "custom"
OWN_COORDINATOR = "custom-coordinator"

MODES = {
    mode.name: mode
    for mode in (
        Mode(
            "none",
            "#8a939b",
            "no_rounds:NoStores",
            "no_plan:NoPlan",
            "household:Household",
            controls=False,
        ),
        Mode(
            "self-consumption",
            "#8c6d31",
            "no_rounds:NoStores",
            "no_plan:SelfConsumption",
            "one_order:SelfConsumer",
        ),
        Mode(
            "central",
            "#1f2933",
            "no_rounds:SingleStores",
            "joint:SetpointPlanner",
            "one_order:SetpointTaker",
            sees_homes=True,
        ),
        Mode("admm-cold", "#0072b2", "cold:ColdAdmm", baseline=2),
        Mode("admm", "#56b4e9", "warm:WarmAdmm", baseline=1),
        Mode("rbf", "#e69f00", *_PRIMED, surrogate="model"),
        Mode("nn", "#cc79a7", *_PRIMED, surrogate="model", needs_torch=True),
        Mode("envelope", "#009e73", *_PRIMED, surrogate="envelope"),
        Mode(
            "broadcast",
            "#7b3fb5",
            "no_rounds:GroupedStores",
            "joint:PricePlanner",
            "one_order:PriceTaker",
        ),
        Mode(OWN_SURROGATE, "#d55e00", *_PRIMED, surrogate="own"),
    )
} | {OWN_COORDINATOR: Mode(OWN_SURROGATE, "#d55e00", None)}

COMPARED = ("none", "admm-cold", "admm", "rbf", "nn", "envelope")  # Unless others are named.
LEARNED = tuple(name for name, mode in MODES.items() if mode.learned)
NO_CONTROL = MODES["none"]
ADMM = MODES["admm"]
BROADCAST = MODES["broadcast"]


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
