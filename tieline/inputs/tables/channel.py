"""What every layout is read into: a home's power over intervals of time."""

import re
from dataclasses import dataclass, field

from gridmodel.arrays import Flags, Floats, Integers
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.options import Data, Unit, key
from tieline.inputs.tables.steps import Period
from user_input.errors import InputError
from user_input.names import some

_UNITS: dict[str, Unit] = {"kw": "kW", "w": "W", "kwh": "kWh", "wh": "Wh"}
# A unit however it is spaced or spelled out: kWh, k Wh, kW·h, kilowatt-hours. "kW/h" is no unit,
# and the h1 of "kw_h1" is a home.
_SPELLED = re.compile(
    r"(?<![a-z])(?:(?P<prefix>k|kilo|m|mega)[ _-]?)?(?:watts?|w)"
    r"(?P<hour>(?:[ _.·*/-](?![a-z]+\d))?(?:hours?|hrs?|h))?(?![a-z])"
)
# The k is the unit's in ConsumedkWh, but the word's in PeakWh and VerbruikWh. Hardly a word that
# ends in k has these letters before it.
_JOINED_KILO = re.compile(r"(?:(?<=[dghkmpty])|(?<=[^e]e|al|on)|(?<=ower|olar))(?=kW)")
# Elsewhere a lone W may be a name.
_BARE_W = re.compile(r"[(\[]\s*w\s*[)\]]|(_|\bin |: ?|(power|max|min|l\d) )w$")


@dataclass(frozen=True)
class Channel:
    """A series of mean powers, each with its start and length. A home's net is their sum.

    A channel with a `span` exists only between those times, and counts as zero outside them.
    """

    home: str
    name: str
    starts: Integers
    seconds: Integers
    kw: Floats
    span: Period | None = None

    def at(self, places: Integers | Flags) -> "Channel":
        """Returns the channel with only these of its intervals."""
        starts, seconds, kw = self.starts[places], self.seconds[places], self.kw[places]
        return Channel(self.home, self.name, starts, seconds, kw, self.span)


@dataclass
class Findings:
    """The notes on how the files were understood, gathered while they are read."""

    options: Data
    notes: list[str] = field(default_factory=list)
    layouts: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    clocks: list[LocalClock] = field(default_factory=list)
    recipes: dict[str, dict[str, None]] = field(default_factory=dict)  # What went into each home.
    left_out: list[str] = field(default_factory=list)
    chosen: dict[str, bool] = field(default_factory=dict)  # Whether each named label was found.

    def use(self, home: str, label: str, sign: float) -> None:
        self.recipes.setdefault(home, {})[f"{'+' if sign > 0 else '−'} {label}"] = None

    def account(self) -> list[str]:
        """Tells which columns went into each home, and which into none."""
        homes: dict[str, list[str]] = {}
        for home, terms in self.recipes.items():
            recipe = " ".join(terms).removeprefix("+ ")
            is_own = len(terms) == 1 and recipe.startswith(home)
            homes.setdefault("the column of that name" if is_own else recipe, []).append(home)
        lines = [f"{some(names)} = {recipe}" for recipe, names in homes.items()]
        lines[20:] = [f"and {len(lines) - 20} more"] * (len(lines) > 20)
        return [*lines, f"left out: {some(list(dict.fromkeys(self.left_out)), 30) or 'nothing'}"]

    def unit(self, stated: Unit | None, where: str) -> Unit:
        given = self.options.unit
        unit = stated or given
        if unit is None:
            raise InputError(
                f"{where} does not say whether its values are power or energy. "
                f"Set {key('unit')} to kW, W, kWh or Wh."
            )
        if stated and given and stated != given:
            self.notes.append(f"The file states {stated}, so the unit {given} was not used there.")
        self.units.append(f"{unit} ({'stated in the file' if stated else 'given'})")
        return unit


def as_unit(cell: str) -> Unit | None:
    return _UNITS.get(cell.strip("()[] ").lower())


def stated_unit(text: str) -> Unit | None:
    """Returns the unit that a header or a title names, if it names exactly one."""
    found = _spelled_units(text)
    return _UNITS.get(found.pop()) if len(found) == 1 else None


def is_foreign_unit(text: str) -> bool:
    """Whether a text names mega- or milliwatts, which must not pass for the given unit."""
    return any(unit.startswith("m") for unit in _spelled_units(text))


def _spelled_units(text: str) -> set[str]:
    text = _JOINED_KILO.sub(" ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[KW])", " ", text).lower()  # As in UsageKwh.
    return {
        (match["prefix"] or "")[:1] + "w" + ("/" if "/" in match[0] else "h" * bool(match["hour"]))
        for match in _SPELLED.finditer(text)
        if match[0] != "w" or _BARE_W.search(text)
    }


def kilo(unit: Unit) -> float:
    return 1.0 if unit.startswith("k") else 1000.0
