"""The leases that a central entity has granted. Each is on record before it is sent."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.leases import moved_on
from gridmodel.money.account import Books
from gridmodel.settings import Settings
from node_io.files import LineFile, Opener, make_private
from user_input.errors import InputError

FORMAT = 1
_MOST_LINES = 20  # For each home. The file is then written anew.
_ARRAYS = "granted", "counted", "booked_kw"


@dataclass
class Tenancy:
    """What a central entity knows of one home, from a `step` on.

    `granted` is the last band that was sent, under the `serial` number. Until the home says that
    it holds that one, all earlier ones are `counted` too.
    """

    name: str
    step: int
    granted: Floats
    counted: Floats
    booked_kw: Floats
    serial: int = 0
    heard_in: int | None = None
    car_kwh: float = 0.0
    car_leaves: int = 0
    hurry_ends: int = 0
    stored_kwh: float = 0.0
    totals: list[float] = field(default_factory=lambda: list(Books()))

    @property
    def standing_kw(self) -> float:
        """What it expects to import with no plan."""
        return max(float(self.booked_kw[-1]), 0.0)

    def move_on_to(self, step: int) -> None:
        if step > self.step:
            for name in _ARRAYS:
                setattr(self, name, moved_on(getattr(self, name), step - self.step))
            self.step = step


class Register:
    """A file with a line for each change of a tenancy, of which each home's last one counts."""

    def __init__(
        self, path: Path, names: Sequence[str], settings: Settings, opener: Opener = LineFile
    ) -> None:
        self._file = opener(path)
        self._durable = settings.durable
        self._head = json.dumps({"format": FORMAT, "fingerprint": settings.fingerprint})
        none = np.zeros((2, settings.time.horizon + 1))
        self.tenancies = {name: Tenancy(name, 0, none, none, none[0]) for name in names}
        self.origin = 0.0
        self._lines = 0
        try:
            make_private(path)
            self._read(self._file.lines())
        except BaseException:
            self.close()
            raise

    def record(self, changed: Iterable[Tenancy]) -> None:
        lines = list(map(self._line, changed))
        self._lines += len(lines)
        if self._lines > _MOST_LINES * len(self.tenancies):
            self._lines = len(self.tenancies)
            lines = [f"{self._head}\n", *map(self._line, self.tenancies.values())]
            self._file.replace("".join(lines))
            make_private(self._file.path)
        elif lines:
            self._file.append("".join(lines), sync=self._durable)

    def require_run_of(self, origin: float, step: int) -> None:
        """Refuses to go on with the leases of a run that began at another time."""
        latest = max((each.step for each in self.tenancies.values()), default=0)
        if (self.origin and latest and origin != self.origin) or step < latest:
            raise self._foreign()
        self.origin = origin

    def close(self) -> None:
        self._file.close()

    def _line(self, tenancy: Tenancy) -> str:
        arrays = {name: getattr(tenancy, name).tolist() for name in _ARRAYS}
        fields = {"origin": self.origin, **vars(tenancy), **arrays}
        return json.dumps(fields, separators=(",", ":")) + "\n"

    def _read(self, lines: list[str]) -> None:
        self._lines = len(lines)
        if not lines:
            self._file.append(f"{self._head}\n")
        elif lines[0] != self._head:
            raise self._foreign()
        try:
            for fields in map(json.loads, lines[1:]):
                self.origin = fields.pop("origin")
                shape = self.tenancies[fields["name"]].booked_kw.shape
                arrays = {name: np.array(fields[name], dtype=float) for name in _ARRAYS}
                if any(array.shape[-1:] != shape for array in arrays.values()):
                    raise ValueError("it has another horizon")
                self.tenancies[fields["name"]] = Tenancy(**fields | arrays)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self._foreign() from None

    def _foreign(self) -> InputError:
        return InputError(
            f"{self._file.path} has the leases of another run, or is damaged. Choose another --out."
        )
