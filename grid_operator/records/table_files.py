"""The operator's result tables on the disk."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from gridmodel.leases import Reason
from node_io.files import csv_text, replace_file, write_failure

COLUMNS = {
    "steps": "step,time,reference_kw,stage_cost,open_loop_cost,iterations,degraded,"
    "no_control_cost,fallbacks,decision_seconds,computing_seconds,waiting_seconds,faults,"
    "overload_kwh,no_control_overload_kwh,skipped,unread_homes",
    "microgrids": "step,time,microgrid,households,net_kw,demand_kw,exchanged_kw,stored_after_kwh",
    "exchange": "step,time,source,target,share",
    "iterations": "step,iteration,cost_before_exchange,cost_after_exchange",
    "traffic": "step,microgrid,sender,receiver,message,messages,payload_bytes,wire_bytes",
}
# The further table of a run in which the homes keep accounts.
ACCOUNTS = {
    "accounts": "step,time,microgrid,no_control_kw,today_kw,bill,today_bill,unmet_kwh,"
    "curtailed_kw,congestion_price"
}
# That of a run in which connected parts of the grid have references of their own.
REFERENCES = {"references": "step,time,microgrid,reference_kw"}
# That of a run with leases. Its last columns count the homes that spoke for each reason.
BOOKINGS = {
    "bookings": "step,time,microgrid,booked_kw,lease_low_kw,lease_high_kw,"
    + ",".join(reason.name.lower() for reason in Reason)
}
ESTIMATE = "estimated_kw"  # A last column of microgrids.csv, once some home has been silent.
Rows: TypeAlias = Iterable[tuple[object, ...]]


class TableFiles:
    """Writes the tables. microgrids.csv gains its `ESTIMATE` with the first row that has one."""

    def __init__(self, out: Path, further: Mapping[str, str]) -> None:
        self.headers = {**COLUMNS, **further}
        self._paths = {name: out / f"{name}.csv" for name in self.headers}

    def replace(self, name: str, rows: Rows) -> None:
        if name == "microgrids":
            replace_file(self._paths[name], f"{COLUMNS[name]}\n")
            self.append(name, rows)
        else:
            replace_file(self._paths[name], f"{self.headers[name]}\n{csv_text(rows)}")

    def append(self, name: str, rows: Rows) -> None:
        if not (listed := list(rows)):
            return
        try:
            text = csv_text(self._of_equal_width(listed) if name == "microgrids" else listed)
            with self._paths[name].open("ab") as file:
                file.write(text.encode())
        except OSError as error:
            raise write_failure(self._paths[name], error) from error

    def synced_sizes(self) -> dict[str, int]:
        """Returns the sizes up to which the tables now outlast a power cut."""
        sizes = {}
        for name, path in self._paths.items():
            with path.open("ab") as file:
                os.fsync(file.fileno())
                sizes[name] = file.tell()
        return sizes

    def rewind(self, sizes: Mapping[str, int], step: int) -> None:
        """Cuts the tables back to the `sizes` that they had as `step` began.

        A table that has been moved away since begins anew.
        """
        for name, path in self._paths.items():
            if name not in sizes or not path.exists():
                self.replace(name, [])
            elif path.stat().st_size > sizes[name]:
                may_have_grown = name == "microgrids" and has_estimates(path)
                size = _start_of(step, path, sizes[name]) if may_have_grown else sizes[name]
                os.truncate(path, size)

    def _of_equal_width(self, rows: list[tuple[object, ...]]) -> Rows:
        path = self._paths["microgrids"]
        narrow = COLUMNS["microgrids"].count(",") + 1
        if not has_estimates(path):
            if all(len(row) == narrow for row in rows):
                return rows
            replace_file(path, _widened(path), sync=True)
        return [(*row, 0.0) if len(row) == narrow else row for row in rows]


def has_estimates(path: Path) -> bool:
    """Whether this microgrids.csv has the column of estimates."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file.readline().endswith(f",{ESTIMATE}\n".encode())
    return False


def _widened(path: Path) -> Iterator[bytes]:
    yield f"{COLUMNS['microgrids']},{ESTIMATE}\n".encode()
    with suppress(FileNotFoundError), path.open("rb") as file:
        yield from (line[:-1] + b",0.0\n" for line in file if line[:1].isdigit())


def _start_of(step: int, path: Path, earliest: int) -> int:
    """Returns where a step's rows begin, in a table whose earlier rows may have become longer."""
    with path.open("rb") as file:
        position = file.seek(max(earliest - 1, 0)) + len(file.readline())
        for line in file:
            if not line.endswith(b"\n") or int(line.partition(b",")[0]) >= step:
                break
            position += len(line)
    return position
