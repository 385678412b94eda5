"""Reads a pandapower JSON file as plain tables, without pandapower and without running code."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from user_input.errors import InputError
from user_input.names import printable

_LARGEST_FILE = 512 * 1024**2


class Controller(NamedTuple):
    """A controller that is in service: its class, and its attributes."""

    kind: str
    fields: dict[str, Any]

    @property
    def frame(self) -> pd.DataFrame | None:
        """The table that it feeds into elements over time, if it does."""
        source = self.fields.get("data_source")
        frame = source.get("df") if isinstance(source, dict) else None
        return frame if self.kind == "ConstControl" and isinstance(frame, pd.DataFrame) else None


class PandapowerFile:
    """A network as pandapower.to_json writes it. `place` names it in messages."""

    def __init__(self, text: str | bytes, place: object) -> None:
        self.place = place
        self._tables: dict[str, pd.DataFrame] = {}
        try:
            self._whole = json.loads(text)
            content = self._whole.get("_object", self._whole)
            self._content = json.loads(content) if isinstance(content, str) else content
            if self["bus"].empty:
                raise ValueError("it has no buses")
            if "p_kw" in self["load"]:
                raise ValueError("it is of a version before 2.0")
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{place} is no pandapower network ({printable(error)[:100]}). "
                "Save one by pandapower.to_json."
            ) from None

    @classmethod
    def read(cls, path: Path) -> "PandapowerFile":
        return cls(network_bytes(path), path)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            table = self.value(name)
            self._tables[name] = table if isinstance(table, pd.DataFrame) else pd.DataFrame()
        return self._tables[name]

    def value(self, name: str) -> Any:
        try:
            return _decoded(self._content.get(name))
        except RecursionError:
            raise InputError(f"{self.place}: {name} is nested deeper than any network's.") from None

    def in_service(self, name: str) -> pd.DataFrame:
        """Returns the rows of a table that are in service, at a bus that is."""
        rows = self[name]
        if "in_service" in rows:
            rows = rows[rows["in_service"].astype(bool)]
        return rows[rows["bus"].isin(self.in_service("bus").index)] if "bus" in rows else rows

    def with_profiles(self, profiles: dict[str, pd.DataFrame]) -> "PandapowerFile":
        """Takes in SimBench's profiles as they are, since a year of them is slow as JSON."""
        self._content["profiles"] = profiles
        return self

    def with_column(self, table: str, name: str, values: list[float]) -> "PandapowerFile":
        """Returns a copy without profiles, in which a column has these values."""
        changed = PandapowerFile(self.text_with(), self.place)
        content = changed._content
        content[table] = _edited(content[table], [True] * len(values), {name: values})
        return changed

    def controllers(self) -> Iterator[Controller]:
        for entry in self.in_service("controller").get("object", ()):
            yield _controller(entry)

    def text_with(self, **values: object) -> str:
        """Returns the file with these entries, and without its profiles and old maps.

        A tap that has no type gets the usual one, without which pandapower would ignore it.
        """
        content: dict[str, Any] = self._content | values
        for unused in ("profiles", "bus_geodata", "line_geodata"):
            content.pop(unused, None)
        if "controller" in content:
            is_kept = [_controller(each).frame is None for each in self["controller"]["object"]]
            content["controller"] = _edited(content["controller"], is_kept, {})
        if "tap_changer_type" in self["trafo"]:
            kinds = tap_changer_types(self["trafo"]).tolist()
            content["trafo"] = _edited(
                content["trafo"], [True] * len(kinds), {"tap_changer_type": kinds}
            )
        return json.dumps(
            self._whole | {"_object": content} if "_class" in self._whole else content
        )


def network_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is beyond the limit of {_LARGEST_FILE >> 20} MiB for a network.")
    return path.read_bytes()


def numbers(rows: pd.DataFrame, name: str, default: float = np.nan) -> "pd.Series[float]":
    """Returns a column, with the default where it is empty or missing."""
    values = rows[name] if name in rows else pd.Series(np.nan, rows.index)
    return pd.Series(values, dtype=float).fillna(default)


def names(rows: pd.DataFrame, kind: str) -> "pd.Series[str]":
    """Returns each row's name, or else its kind and its index."""
    given = rows.get("name", pd.Series(None, rows.index, object))
    labels = [
        ("" if pd.isna(name) else printable(name)) or printable(f"{kind} {index}")
        for index, name in given.items()
    ]
    return pd.Series(labels, rows.index, dtype=object)


def tap_changer_types(trafos: pd.DataFrame) -> "pd.Series[Any]":
    """Returns each transformer's kind of tap changer. One with steps and no kind is a ratio's."""
    given = trafos.get("tap_changer_type", pd.Series(None, trafos.index, object)).astype(object)
    is_untyped = given.isna() | given.eq("")
    is_ratio = is_untyped & (numbers(trafos, "tap_step_percent", 0) != 0)
    return given.mask(is_untyped, None).mask(is_ratio, "Ratio")


def _controller(entry: dict[str, Any]) -> Controller:
    return Controller(printable(entry.get("_class")), _decoded(entry))


def _edited(frame: dict[str, Any], is_kept: list[bool], columns: dict[str, list[Any]]) -> object:
    """Returns an encoded table with other values in some columns, and only some of its rows."""
    split = json.loads(frame["_object"])
    for name, values in columns.items():
        place = split["columns"].index(name)
        for row, value in zip(split["data"], values, strict=True):
            row[place] = None if pd.isna(value) else value
    for part in ("index", "data"):
        split[part] = [each for each, kept in zip(split[part], is_kept, strict=True) if kept]
    return frame | {"_object": json.dumps(split)}


def _decoded(value: Any) -> Any:
    """Returns a table as a data frame, an array as a list, and any other object as a dictionary."""
    if isinstance(value, list):
        return list(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if "_object" not in value:
        return {key: _decoded(each) for key, each in value.items()}
    inner = value["_object"]
    if isinstance(inner, str) and inner[:1] in ("{", "["):
        inner = json.loads(inner)
    return _frame(inner, value) if value.get("_class") == "DataFrame" else _decoded(inner)


def _frame(content: dict[str, Any], about: dict[str, Any]) -> pd.DataFrame:
    if about.get("orient") == "split":
        frame = pd.DataFrame(content["data"], content["index"], content["columns"])
    else:
        frame = pd.DataFrame(content).rename(index=int)
    for name, kind in (about.get("dtype") or {}).items():
        if str(kind).startswith("datetime64") and name in frame and frame[name].dtype.kind in "if":
            _, _, zone = str(kind).rstrip("]").partition(", ")
            times = pd.to_datetime(frame[name], unit="ms", utc=bool(zone))
            frame[name] = times.dt.tz_convert(zone) if zone else times
    return frame
