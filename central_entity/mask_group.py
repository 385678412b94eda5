"""Which members of a group of masks take part, when some stay away."""

from collections.abc import Container, Mapping, Sequence

from protocol.masks.pairwise import FEWEST_LEFT, NO_SALT, SALT_BYTES
from protocol.messages import Hello

# Three misses in a row leave a home out. Each answer forgives a tenth of the earlier ones.
_MISSES = 2.5
_FORGIVEN = 0.9


class MaskGroup:
    """The homes whose masks cancel in one sum, and which of them take part.

    Every change of members tells something of the home that makes it, so changes are rare.

    A home that is left out must answer for a step before it is taken back, and for twice as many
    each further time. `known_salts` are those with which the group last gave a sum.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.known_salts = b""
        self.members: list[str] = []
        self._misses = dict.fromkeys(names, 0.0)
        self._owed = dict.fromkeys(names, 0)
        self._probation = dict.fromkeys(names, 1)

    def fit(self, hellos: Mapping[str, Hello]) -> list[str]:
        """Returns the homes that could be members now, or none if they are too few."""
        salted = [n for n in self.names if n in hellos and len(hellos[n].salt or b"") == SALT_BYTES]
        fit = [name for name in salted if not self._owed[name]]
        return fit if len(fit) >= FEWEST_LEFT else []

    def choose(self, hellos: Mapping[str, Hello]) -> bytes:
        """Makes members of the homes that are fit, and returns their salts."""
        self.members = self.fit(hellos)
        return self.salts(hellos)

    def salts(self, hellos: Mapping[str, Hello]) -> bytes:
        own = {name: hellos[name].salt for name in self.members}
        return b"".join(own.get(name) or NO_SALT for name in self.names)

    def note(self, answered: Container[str]) -> None:
        """Takes in who has answered in a step."""
        is_outage = not any(name in answered for name in self.names)  # Nobody is to blame.
        for name in () if is_outage else self.names:
            if name in answered:
                self._misses[name] *= _FORGIVEN
                self._owed[name] = max(self._owed[name] - 1, 0)
            elif name in self.members:
                self._misses[name] += 1
            if self._misses[name] > _MISSES:
                self._misses[name] = 0.0
                self._owed[name] = self._probation[name]
                self._probation[name] = min(2 * self._probation[name], 64)
