"""Gives each mode and method the colour that it has in all charts of a report."""

from collections.abc import Iterable, Iterator
from colorsys import hls_to_rgb
from itertools import count

from tieline.modes import MODES

MODE_COLOURS = {mode.name: mode.colour for mode in MODES.values()}
_FOR_METHODS = ("#d55e00", "#882255", "#999933", "#332288", "#ee99aa")
_GOLDEN_ANGLE = (3 - 5**0.5) / 2  # As a part of the circle of hues.


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """Returns a colour for each name. Methods take theirs in order, and share it with no other."""
    distinct = list(dict.fromkeys(names))
    taken = {MODE_COLOURS.get(name) for name in distinct}
    free = (colour for colour in _palette() if colour not in taken)
    return {name: MODE_COLOURS.get(name) or next(free) for name in distinct}


def _palette() -> Iterator[str]:
    yield from _FOR_METHODS
    for number in count():
        parts = hls_to_rgb(number * _GOLDEN_ANGLE % 1, 0.35 + 0.12 * (number % 3), 0.7)
        yield "#" + "".join(f"{round(255 * part):02x}" for part in parts)
