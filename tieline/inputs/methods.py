"""Methods of a user's own, and what a run is to be when it is asked for by a mode or a method."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import isfinite
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from zlib import crc32

from agents.policies.own import Policy
from tieline.inputs.sources import source_digests
from tieline.modes import ADMM, MODES, OWN_SURROGATE, USUAL_MODE, checked_mode, usual_mode
from user_input.errors import InputError
from user_input.names import checked_name, slugs
from user_input.own_code import Factory, module_of, name_of

if TYPE_CHECKING:  # A user's module makes its `Method` in each node, which has no use for pandas.
    from tieline.inputs.scenario import Scenario

_PARTS = ("coordinator", "surrogate", "policy", "aim", "forecaster", "encoding")
_TAKEN_NAMES = (*MODES, "models", "broadcast-past-only", "tieline-state")  # Folders of results.


@dataclass(frozen=True, eq=False)
class Method:
    """A named set of one's own parts and settings, which runs beside the built-in modes.

    Each part is a class, and all are optional. `mode` is the built-in mode whose parts they
    replace: "admm", unless there is a coordinator or a surrogate. `assets` are added to the homes
    that they are listed for. `control` and `network` change keys of the scenario's tables.
    The parts find the `parameters` in their `settings`.
    """

    name: str
    _: KW_ONLY
    mode: str | None = None
    coordinator: Factory | None = None
    surrogate: Factory | None = None
    policy: Factory | None = None
    aim: Factory | None = None
    forecaster: Factory | None = None
    encoding: Factory | None = None
    assets: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    control: Mapping[str, Any] = field(default_factory=dict)
    network: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "name", checked_name(str(self.name)))
        except ValueError as error:
            raise InputError(f"Method: {error}.") from None
        if self.name.casefold() in _TAKEN_NAMES:
            raise InputError(f"Method: the name {self.name!r} is Tieline's own. Choose another.")
        for part, factory in self.parts.items():
            if not callable(factory):
                hint = ' A built-in one is network={"precision": "int8"}.' * (part == "encoding")
                raise InputError(f"Method {self.name}: give the {part} as a class.{hint}")
        if self.mode and (self.coordinator or self.surrogate):
            raise InputError(
                f"Method {self.name}: a coordinator or a surrogate takes the place of a mode. "
                "Leave out `mode`."
            )
        if self.forecaster and self.control.get("forecast", "adaptive") != "adaptive":
            raise InputError(
                f"Method {self.name}: a forecaster takes the place of the adaptive forecast. "
                "Leave `forecast` out of `control`."
            )
        for key, value in self.parameters.items():
            if not (isinstance(value, Real) and isfinite(value)):
                raise InputError(f"Method {self.name}: the parameter {key} must be a number.")
        _ = self.base  # It refuses an unknown mode.

    @property
    def parts(self) -> dict[str, Factory]:
        given = {part: getattr(self, part) for part in _PARTS}
        return {part: factory for part, factory in given.items() if factory is not None}

    @property
    def base(self) -> str:
        """The key in `MODES` of the mode that it runs in."""
        has_own_mode = self.coordinator or self.surrogate
        name = OWN_SURROGATE if has_own_mode else self.mode or ADMM.name
        return checked_mode(name, self.surrogate, self.coordinator)

    @property
    def modules(self) -> set[str]:
        """The modules in which its parts stand."""
        kinds: list[Any] = [
            *self.parts.values(),
            *(type(a) for own in self.assets.values() for a in own),
        ]
        return {module_of(name_of(kind, self.name)) for kind in kinds}

    def applied_to(self, scenario: "Scenario") -> "Scenario":
        control = {**self.control, **({"forecast": "adaptive"} if self.forecaster else {})}
        if control or self.network:
            try:  # Without a start, a forecast that needs a history would move the window.
                scenario = scenario.replace(
                    time={"start": scenario.time.start}, control=control, network=dict(self.network)
                )
            except InputError as error:
                raise InputError(f"Method {self.name}: {error}") from None
        if self.assets:
            scenario = scenario.with_own(assets=self.assets)
        names = {part: name_of(factory, self.name) for part, factory in self.parts.items()}
        policy_class = getattr(self.policy, "func", self.policy)  # That of a partial.
        own = replace(
            scenario.own,
            name=self.name,
            changes={**self.control, **self.network, **self.parameters},
            parameters=self.parameters,
            may_stay_silent=getattr(policy_class, "speaks", Policy.speaks) is not Policy.speaks,
            method=names.get("coordinator") or names.get("surrogate"),
            aim=names.get("aim", scenario.own.aim),
            policy=names.get("policy"),
            forecaster=names.get("forecaster"),
            encoding=names.get("encoding"),
            sources=source_digests(self.modules),
        )
        return replace(scenario, own=own)


ModeLike: TypeAlias = str | Method


class Choice(NamedTuple):
    """A run that is asked for: its name in the results, its key in `MODES`, and its scenario."""

    name: str
    mode: str
    scenario: "Scenario"

    @property
    def folder(self) -> str:
        """The name of its folder in a comparison."""
        if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", self.name):
            return self.name
        return f"{slugs([self.name])[0]}-{crc32(self.name.encode()):08x}"


def chosen(
    scenario: "Scenario",
    mode: ModeLike,
    surrogate: Factory | None = None,
    coordinator: Factory | None = None,
) -> Choice:
    """Returns the run of a mode or a method. A `surrogate` or `coordinator` is for "custom"."""
    mode = usual_mode(scenario.beyond_the_paper()) if mode is USUAL_MODE else looked_up(mode)
    if isinstance(mode, Method):
        return Choice(mode.name, mode.base, mode.applied_to(scenario))
    key = checked_mode(mode, surrogate, coordinator)
    return Choice(MODES[key].name, key, scenario.with_own(method=surrogate or coordinator))


def distinct(modes: ModeLike | Iterable[ModeLike]) -> list[ModeLike]:
    """Returns each mode once, with its method in place of `module:name`."""
    given = [modes] if isinstance(modes, str | Method) else modes
    found = list(dict.fromkeys(map(looked_up, given)))
    if not found:
        raise InputError("Name at least one mode to compare.")
    names = [mode.name.casefold() for mode in found if isinstance(mode, Method)]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"Two methods are called {twice!r}. Give each a name of its own.")
    return found


def looked_up(mode: ModeLike) -> ModeLike:
    """Returns a mode or a method as it is, and the method that `module:name` stands for."""
    if not isinstance(mode, str | Method):
        raise InputError(f"A mode is a name or a tieline.Method, and not {mode!r}.")
    return imported_method(mode) if isinstance(mode, str) and ":" in mode else mode


def as_method(name: str) -> Method:
    """Returns the method of a `module:name`, or one that is a built-in mode with no change."""
    return imported_method(name) if ":" in name else Method(f"{name} alone", mode=name)


def imported_method(name: str) -> Method:
    """Imports a method by its `module:name`. The working folder is searched last."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        method = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot find the method {name}: {error}. Write it like my_module:mine, for "
            "`mine = tieline.Method(...)` in my_module.py in this folder."
        ) from None
    if not isinstance(method, Method):
        raise InputError(f"{name} is no tieline.Method. Wrap your classes in one.")
    return method
