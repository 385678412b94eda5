"""A scenario's network: where its homes stand, what else draws power, and its power flow."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from gridmodel.network.circuit import CONNECTIONS, PHASES, Flow, FlowSolver
from gridmodel.network.feeder import Background
from tieline.inputs.grids.circuits import BusWiring
from tieline.inputs.grids.pandapower_file import PandapowerFile, names
from tieline.inputs.grids.pandapower_flow import solved_by_pandapower
from tieline.inputs.grids.profile_times import rows_at
from tieline.inputs.grids.profiles import GENERATORS, Profiles, profiles_of
from tieline.inputs.grids.topology import topology_of
from tieline.inputs.grids.zero_sequence import assumptions, by_phase
from user_input.errors import InputError
from user_input.names import name_key, some

_NAMED_TABLES = ("load", "asymmetric_load")
_USED_PART = 0.25  # Of a load's fullest phase, which another must carry to count as its own.


def household(bus: int) -> str:
    """Returns the name that `import-grid` gives the home at a bus."""
    return f"bus-{bus}"


@contextmanager
def understood(file: PandapowerFile) -> Iterator[None]:
    """Turns what a damaged table leads to into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file.place} lacks a value, or names a bus that it does not have ({error!r:.150}). "
            "Check it with pandapower.diagnostic."
        ) from None


class PowerNetwork:
    """A pandapower network with its profiles.

    A `phases_seed` deals the homes that have all three phases to single ones.
    """

    def __init__(
        self, file: PandapowerFile, profiles: Profiles | None = None, phases_seed: int | None = None
    ) -> None:
        self.file = file
        self.phases_seed = phases_seed
        with understood(file):
            self.wiring = BusWiring(file)
            self.topology = topology_of(self.wiring)
            self.profiles = profiles or profiles_of(file, [])
            is_balanced = phases_seed is None and self.profiles.is_balanced
            self.circuit = self.wiring.circuit if is_balanced else by_phase(self.wiring)
        if not (self.topology.street >= 0).any():
            raise InputError(
                f"{file.place} has no low-voltage bus that an external grid supplies. Of "
                "SimBench's codes, take one with LV or MVLV in it."
            )

    @property
    def node_names(self) -> list[str]:
        return names(self.file["bus"], "bus").groupby(self.wiring.node_of).first().tolist()

    def dealt(self, phases_seed: int | None) -> "PowerNetwork":
        if phases_seed == self.phases_seed:
            return self
        return PowerNetwork(self.file, self.profiles, phases_seed)

    def solve(self, kw: Floats, kvar: Floats) -> Flow:
        """Returns the flow for the power drawn at each point, with a row for each instant."""
        if not (obstacle := self.wiring.obstacle):
            return FlowSolver(self.circuit).solve(kw, kvar)
        if self.circuit.phases > 1:
            raise InputError(
                f"{self.file.place} has homes on single phases, and {obstacle}, which the flow "
                "by phase lacks. Take that out."
            )
        return solved_by_pandapower(self.wiring, kw, kvar)

    def points_of(self, homes: Sequence[str]) -> Integers:
        """Returns each home's point in the circuit: its node, with the phases of its load."""
        nodes = self.nodes_of(homes)
        if self.circuit.phases == 1:
            return nodes
        connections = self._phases_of(self._elements(homes))
        if self.phases_seed is not None:
            shuffled = np.random.default_rng([self.phases_seed, 7]).permutation(np.argsort(homes))
            by_street = shuffled[np.argsort(self.topology.street[nodes[shuffled]], kind="stable")]
            free = by_street[connections[by_street] == 0]
            connections[free] = 1 + np.arange(len(free)) % len(PHASES)
        return np.asarray(connections * self.circuit.size + nodes)

    def nodes_of(self, homes: Sequence[str]) -> Integers:
        """Returns each home's node: that of the load of its name, or of the bus in its name."""
        nodes = self.wiring.nodes(self._elements(homes)["bus"])
        if cut_off := [h for h, n in zip(homes, nodes, strict=True) if self.topology.street[n] < 0]:
            raise InputError(
                f"In {self.file.place}, no low-voltage supply reaches {some(cut_off)}. "
                "Close their switches, or leave them out."
            )
        return nodes

    def background(
        self, homes: Sequence[str], moments: pd.DatetimeIndex, notes: list[str]
    ) -> Background:
        """Returns all power at these moments, but for the active power of the homes.

        A home's meter has its load and the generators at its bus. If it is named for its bus, it
        has everything there.
        """
        found = self._elements(homes)
        terms = self.profiles.terms
        points = self.wiring.nodes(terms["bus"])
        if self.circuit.phases > 1:
            points = points + self.circuit.size * self.profiles.connections
            notes.extend(assumptions(self.wiring))
        own_loads = pd.MultiIndex.from_frame(found[["table", "element"]])
        is_metered = (
            terms["bus"].isin(found["bus"][found["table"] == "bus"])
            | (terms["table"].isin(GENERATORS) & terms["bus"].isin(found["bus"]))
            | pd.MultiIndex.from_frame(terms[["table", "element"]]).isin(own_loads)
        )
        terms = terms.assign(kw=terms["kw"] * ~is_metered, point=points).query(
            "kw != 0 or kvar != 0"
        )
        used, shape = np.unique(terms["shape"].to_numpy(int), return_inverse=True)
        rows = np.zeros(len(moments), dtype=np.int64)
        if self.profiles.times is not None:
            rows, is_covered = rows_at(self.profiles.times, moments)
            if len(terms) and not is_covered:
                notes.append(
                    f"The profiles in {self.file.place} do not cover the run. Reactive power and "
                    "other connections are taken from the nearest day that they have."
                )
        return Background(
            shapes=tuple(self.profiles.shapes[rows][:, used]),
            shape=tuple(shape.tolist()),
            node=tuple(terms["point"].tolist()),
            kw=terms["kw"].to_numpy(float),
            kvar=terms["kvar"].to_numpy(float),
        )

    def _phases_of(self, elements: pd.DataFrame) -> Integers:
        """Returns the number of each home's connection: the phases that carry much of its load."""
        terms = self.profiles.terms
        sizes = abs(self.profiles.shapes).mean(axis=0)[terms["shape"].to_numpy(int)]
        sizes = sizes * np.hypot(*terms[["kw", "kvar"]].to_numpy(float).T)
        kva = pd.DataFrame(sizes[:, None] * self.circuit.shares[self.profiles.connections])
        by_element = kva.groupby([terms["table"], terms["element"]]).sum()
        by_bus = pd.concat({"bus": kva.groupby(terms["bus"]).sum()})
        wanted = pd.MultiIndex.from_frame(elements[["table", "element"]])
        own = pd.concat([by_element, by_bus]).reindex(wanted, fill_value=0.0).to_numpy()
        is_used = own >= _USED_PART * own.max(axis=1, keepdims=True)
        return np.array([CONNECTIONS.index("".join(compress(PHASES, row))) for row in is_used])

    def _elements(self, homes: Iterable[str]) -> pd.DataFrame:
        """Returns the `table`, the `element` and the `bus` of whatever each home is named for."""
        named: dict[str, list[tuple[str, object, int]]] = {}
        for table in _NAMED_TABLES:
            rows = self.file[table]
            for element, bus, name in zip(
                rows.index, rows.get("bus", ()), names(rows, table), strict=True
            ):
                named.setdefault(name_key(name), []).append((table, element, int(bus)))
        found: list[tuple[str, object, int]] = []
        lacking = []
        for home in homes:
            number = re.fullmatch(r"bus-(\d+)", name_key(home))
            loads = named.get(name_key(home), [])
            if number and int(number[1]) in self.wiring.node_of.index:
                found.append(("bus", int(number[1]), int(number[1])))
            elif len(loads) > 1:
                raise InputError(f"{self.file.place} has several loads named {home!r}. Keep one.")
            elif loads:
                found.append(loads[0])
            else:
                lacking.append(home)
        if lacking:
            raise InputError(
                f"{self.file.place} has no load named {some(lacking)}. A home stands where the "
                "load of its name does, or at bus 7 if it is called bus-7."
            )
        return pd.DataFrame(found, columns=["table", "element", "bus"])


def read_network(path: Path) -> PowerNetwork:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    status = path.stat()
    return _read(path.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)  # All runs of a comparison have the same.
def _read(path: Path, *_: int) -> PowerNetwork:
    return PowerNetwork(PandapowerFile.read(path))
