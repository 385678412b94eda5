"""The table of modes. All other code asks a mode's row, and never compares its name."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from gridmodel.errors import InputError
from gridmodel.names import suggestion

if TYPE_CHECKING:
    from gridmodel.settings import Settings


@dataclass(frozen=True)
class Mode:
    """A way to run the grid. Its parts are given by name, so that a node imports only its own.

    `surrogate` says what stands in for ADMM. Of the runs in a comparison, the one of the highest
    `baseline` is that by which the others are measured. Under the aim "bills" a mode runs with the
    parts `for_bills`, and is refused if it has none.
    """

    name: str
    colour: str  # Okabe and Ito's palette for colour-blind readers, and three darker ones.
    coordinator: str | None  # In central_entity.coordinators. None if the user brings it.
    planner: str = "algorithm1:Algorithm1"  # In grid_operator.planners.
    plans: bool = True  # Whether its homes plan for themselves.
    shows_battery: bool = False  # Whether the operator plans with a model of their batteries.
    surrogate: Literal["envelope", "model", "own"] | None = None
    baseline: int = 0
    needs_torch: bool = False  # To be trained.
    controls: bool = True
    sees_homes: bool = False  # Whether the operator gets a row for each household.
    for_bills: str | None = None
    flattens: bool = True  # Whether it runs under the aim "flat".
    has_nodes: bool = True  # Without them it is a yardstick, worked out in one process.

    @property
    def keeps_limits_under_bills(self) -> bool:
        planner = self.for_bills or ""
        return planner.startswith("bills:") or not self.has_nodes

    @property
    def is_selfish(self) -> bool:
        return self.plans and self.for_bills == "no_plan:LeftAlone"

    @property
    def learned(self) -> bool:
        return self.surrogate == "model"

    @property
    def models_batteries(self) -> bool:
        """Whether another node than the home plans with a model of its battery."""
        return self.surrogate is not None or self.shows_battery

    @property
    def built_in(self) -> bool:
        return self.coordinator is not None and self.surrogate != "own"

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
            plans=False,
            controls=False,
            for_bills="no_plan:NoPlan",
        ),
        Mode(
            "self-consumption",
            "#8c6d31",
            "no_rounds:NoStores",
            "no_plan:SelfConsumption",
            plans=False,
            for_bills="no_plan:SelfConsumption",
        ),
        Mode(
            "selfish",
            "#e69f00",
            "no_rounds:NoStores",
            for_bills="no_plan:LeftAlone",
            flattens=False,
        ),
        Mode(
            "central",
            "#1f2933",
            "no_rounds:SingleStores",
            "joint:SetpointPlanner",
            plans=False,
            shows_battery=True,
            sees_homes=True,
        ),
        Mode(
            "admm-cold",
            "#0072b2",
            "cold:ColdAdmm",
            baseline=2,
            for_bills="bills:ColdRounds",
        ),
        Mode(
            "admm",
            "#56b4e9",
            "warm:WarmAdmm",
            baseline=1,
            for_bills="bills:Rounds",
        ),
        Mode("rbf", "#e69f00", *_PRIMED, surrogate="model"),
        Mode("nn", "#cc79a7", *_PRIMED, surrogate="model", needs_torch=True),
        Mode("envelope", "#009e73", *_PRIMED, surrogate="envelope"),
        Mode(
            "broadcast",
            "#7b3fb5",
            "no_rounds:GroupedStores",
            "joint:PricePlanner",
            shows_battery=True,
            for_bills="bills:OneRound",
        ),
        Mode(
            "optimum",
            "#1f2933",
            "no_rounds:NoStores",
            for_bills="no_plan:NoPlan",
            plans=False,
            flattens=False,
            has_nodes=False,
        ),
        Mode(OWN_SURROGATE, "#d55e00", *_PRIMED, surrogate="own"),
    )
} | {OWN_COORDINATOR: Mode(OWN_SURROGATE, "#d55e00", None)}


class _UsualMode(str):
    """The name of the mode that runs if none is asked for, unless the aim needs another."""


USUAL_MODE = _UsualMode("envelope")
COMPARED = ("none", "admm-cold", "admm", "rbf", "nn", "envelope")  # Unless others are named.
COMPARED_FOR_BILLS = ("self-consumption", "selfish", "broadcast", "optimum")
BENCHMARKED = ("admm", "envelope", "broadcast")
LEARNED = tuple(name for name, mode in MODES.items() if mode.learned)
NO_CONTROL = MODES["none"]
ADMM = MODES["admm"]
BROADCAST = MODES["broadcast"]


def usual_mode(bills: bool) -> str:
    return BROADCAST.name if bills else str(USUAL_MODE)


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


def mode_of(settings: "Settings") -> Mode:
    """Returns a run's mode, with the parts that it has under the run's aim."""
    mode = mode_named(settings.mode)
    if not settings.control.bills:
        if not mode.flattens:
            raise InputError(
                f'Mode {mode.name} lowers bills, so it needs aim = "bills" in [control], or '
                "--aim bills, and a [tariff]."
            )
        return mode
    if mode.coordinator is None:
        raise InputError(
            'A coordinator of your own cannot run with aim = "bills": there the operator sets the '
            "prices, and a central entity only passes them on."
        )
    if not mode.for_bills:
        others = ", ".join(name for name, other in MODES.items() if other.for_bills)
        raise InputError(
            f'Mode {mode.name} cannot run with aim = "bills": it steers by a model of batteries '
            f"that flatten demand, and knows no tariffs, cars or heat pumps. Choose from {others}."
        )
    return replace(mode, planner=mode.for_bills)


def mode_named(name: str) -> Mode:
    """Returns the mode of a name that was read from a file."""
    if name not in MODES:
        raise InputError(f"This release has no mode {name!r}. Upgrade Tieline.")
    return MODES[name]
