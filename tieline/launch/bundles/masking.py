"""Deals a scenario's homes into the groups that mask together, and gives them their keys."""

from collections.abc import Mapping, Sequence
from itertools import islice
from random import Random

from gridmodel.home import Home
from protocol.masks.keys import SMALLEST_GROUP, MaskKeys
from protocol.masks.pairwise import new_secret, public_of
from tieline.inputs.scenario import Scenario
from tieline.modes import Mode
from user_input.errors import InputError
from user_input.names import name_key, suggestion
from user_input.schema import parse

_USUAL_GROUP = 10
_FEWEST_BATTERIES = 3  # In a group that has any. Else its sums would be those of one or two.


def check_privacy(scenario: Scenario, mode: Mode) -> None:
    if not scenario.file.network.masks:
        return
    setting = 'privacy = "sums"'
    if mode.sees_homes:
        raise InputError(
            f"Mode {mode.name} plans each battery from its own figures, so it cannot have "
            f"{setting}. Use broadcast."
        )
    if mode.leases:
        raise InputError(
            f"Mode {mode.name} cannot have {setting}: a central entity must see each home's "
            "booking in order to lease it a band, and a mask shows only sums. Use broadcast."
        )
    if scenario.grid.feeder and mode.holds_feeders:
        raise InputError(
            f"Limits on voltages and cables cannot be held with {setting}: each place in the "
            "network needs its own sum and its own price, and a mask hides a home among others."
        )
    if mode.learned and scenario.file.surrogate.features == "paper":
        raise InputError(
            f'features = "paper" takes each home\'s charge, so it cannot have {setting}. '
            'Use "envelope" or "mean".'
        )
    for name in scenario.microgrids:
        homes = scenario.active(name)
        batteries = sum(home.battery.usable for home in homes)
        if 0 < len(homes) < SMALLEST_GROUP or 0 < batteries < _FEWEST_BATTERIES:
            raise InputError(
                f"Microgrid {name} has too few homes for {setting}: {len(homes)}, with {batteries} "
                f"batteries. A sum hides a home among at least {SMALLEST_GROUP}, and a battery "
                f"among {_FEWEST_BATTERIES}. Join it with another."
            )


def mask_groups(scenario: Scenario, microgrid: str) -> tuple[tuple[str, ...], ...]:
    """Returns a microgrid's groups, if it masks. None has only one or two batteries.

    The batteries are spread evenly. In a deployment, which has a secret, the groups must not show
    who owns one. So there the homes are dealt in turn if that will do, and else in a secret order.
    """
    homes = scenario.active(microgrid)
    if not (scenario.file.network.masks and homes):
        return ()
    count = max(len(homes) // _USUAL_GROUP, 1)
    groups = [homes[first::count] for first in range(count)]
    sizes = [len(group) for group in groups]
    if not scenario.secret:
        groups = _batteries_first(homes, sizes)
    elif any(0 < sum(h.battery.usable for h in group) < _FEWEST_BATTERIES for group in groups):
        shuffled = Random(scenario.secret + microgrid.encode()).sample(homes, len(homes))
        groups = _batteries_first(shuffled, sizes)
    place = {home.name: index for index, home in enumerate(homes)}
    return tuple(tuple(sorted((h.name for h in group), key=place.__getitem__)) for group in groups)


def mask_keys(scenario: Scenario, own: Mapping[str, str] | None = None) -> dict[str, MaskKeys]:
    """Deals each home the keys of its masks.

    `own` has the public keys of the homes that keep their secrets to themselves.
    """
    names = {name_key(home.name): home.name for home in scenario.homes}
    for name in own or ():
        if not scenario.file.network.masks:
            raise InputError('--public-key has no use without privacy = "sums" in [network].')
        if name_key(name) not in names:
            raise InputError(
                f"--public-key: no home {name!r}; {suggestion(name, [*names.values()])}"
            )
    given = {names[name_key(name)]: key for name, key in (own or {}).items()}
    keys = {}
    for group in (group for name in scenario.microgrids for group in mask_groups(scenario, name)):
        secrets = {name: new_secret() for name in group if name not in given}
        publics = [given[name] if name in given else public_of(secrets[name]) for name in group]
        for place, name in enumerate(group):
            table = {"place": place, "group": publics, "secret": secrets.get(name)}
            keys[name] = parse(MaskKeys, table, "--public-key")
    return keys


def _batteries_first(homes: Sequence[Home], sizes: Sequence[int]) -> list[list[Home]]:
    owners = [home for home in homes if home.battery.usable]
    others = (home for home in homes if not home.battery.usable)
    holders = min(len(sizes), len(owners) // _FEWEST_BATTERIES)
    groups = [owners[first::holders] if first < holders else [] for first in range(len(sizes))]
    for group, size in zip(groups, sizes, strict=True):
        group += islice(others, size - len(group))
    return groups
