"""Brings the bundles and the interrupted runs of earlier releases up to date."""

import csv
import json
import struct
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from agents.ledger import PlanLayout, plans_stamp
from agents.sites.past import Past
from gridmodel.arrays import Floats
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.solar import SUN
from gridmodel.home import LOAD, UNCONTROLLED, Home
from gridmodel.ladder import HARMLESS_RUNGS, RUNGS_DOWN
from gridmodel.network.grid import Grid
from gridmodel.settings import MASKS_VERSION, Settings
from node_io.files import replace_file
from protocol.messages import KINDS, Order
from protocol.traffic.packets import packets_of
from tieline.modes import SELF_CONSUMPTION
from user_input.schema import parse

# The heading under which the meter now files each kind of the first wire, where that is another.
_HEADINGS = {5: 35, 6: 36, 9: 6, 10: 35, 11: 38, 12: 9, 13: 10, 14: 11, 15: 12, 19: 5, 20: 6}
_HEADINGS |= {16: 3, 17: 3, 18: 3, 21: 36, 22: 3, 23: 3, 24: 35}
_OLD_DECISION = (
    *("apply", "prices", "setpoints", "trims", "congestion", "bands"),
    *("place_prices", "place_congestion", "place_levels"),
)


def current_bundle(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """Returns a bundle of format 1 in today's. Masks of version 1 give way to today's too."""
    if content["format"] != 1:
        return content
    content = content | {"format": 2}
    if isinstance(equipment := content.pop("equipment", None), dict):
        content |= _unpacked(equipment, content.get("assets", []))
    settings = parse(Settings, content.get("settings"), f"{path}: settings")
    if not settings.network.masks or settings.masks_version:
        return content
    if content.get("fingerprint") != settings.fingerprint:  # It was edited, and will be refused.
        return content
    settings = settings.model_copy(update={"masks_version": MASKS_VERSION})
    return content | {"settings": settings, "fingerprint": settings.fingerprint}


def _unpacked(equipment: dict[str, Any], own_assets: list[Any]) -> dict[str, Any]:
    """Returns the keys that have taken the place of a household's `equipment`."""
    kinds = {kind: equipment.get(kind) for kind in ("car", "heat_pump")}
    kinds["solar"] = {} if equipment.get("sun") else None
    assets = [{"kind": kind, "values": v} for kind, v in kinds.items() if v is not None]
    return {
        "assets": [*own_assets, *assets],
        "series": {name: equipment[name] for name in (HEAT, SUN) if equipment.get(name)},
        "tariff": equipment.get("tariff"),
        "live_tariff": equipment.get("live_tariff"),
    }


def upgrade_past(path: Path, ledger: Path) -> None:
    """Gives a real home's past its named series. One that had none learned from its ledger."""
    if not path.exists():
        with ledger.open(newline="", encoding="utf-8") as file:
            readings = [(row["time"], float(row["net_kw"])) for row in csv.DictReader(file)]
        rows = [
            {"begins": datetime.fromisoformat(t).timestamp(), "load_kw": kw} for t, kw in readings
        ]
    else:
        with path.open("rb") as file:
            if b'"load_kw"' not in file.readline():
                return
        rows = []
        with suppress(ValueError):  # A torn last line is left out.
            rows.extend(map(json.loads, path.read_bytes().splitlines()))
    replace_file(path, "".join(_past_of(**row).line for row in rows), mode=0o600, sync=True)


def _past_of(
    begins: float, load_kw: float, sun_kw: float = 0, heat_kw: float = 0, **rest: Any
) -> Past:
    series = {LOAD: load_kw, SUN: sun_kw, HEAT: heat_kw, UNCONTROLLED: load_kw - sun_kw + heat_kw}
    return Past(begins, series, rest.get("lead_kwh", 0.0), rest.get("lead_price", 0.0))


def began_with_papers_settings(out: Path) -> bool:
    """Whether a folder holds a run or a comparison of 0.1.0, whose defaults were the paper's."""
    for folder in (out, *out.glob("*/")):
        records = (folder / name for name in ("tieline-state/run.json", "summary.json"))
        if record := next(filter(Path.exists, records), None):
            with suppress(OSError, ValueError, AttributeError, RecursionError):
                if json.loads(record.read_bytes()).get("version", "0.1.0") == "0.1.0":
                    return True
    return False


def current_identity(found: dict[str, object], settings: Settings) -> dict[str, object]:
    """Returns what is on record of a run, with the fingerprint that it has under today's masks.

    The first releases did not name the mode, which their fingerprint holds.
    """
    if found:
        found = {"mode": settings.mode} | found
    if found.get("fingerprint") == _with_first_masks(settings).fingerprint:
        return found | {"fingerprint": settings.fingerprint}
    return found


def upgrade_journal(path: Path, settings: Settings, grid: Grid) -> None:
    """Brings a journal of format 1 to today's, which holds orders and the new wire's headings."""
    if not path.exists():
        return
    with path.open(encoding="utf-8") as file:
        head = file.readline()
        if not any(
            head == _journal_head(1, each) for each in (settings, _with_first_masks(settings))
        ):
            return
        lines = [_journal_head(2, settings)]
        for line in file:
            with suppress(ValueError, LookupError, TypeError):  # A damaged line stays as it is.
                line = json.dumps(
                    _current_entry(json.loads(line), settings, grid)
                ) + "\n" * line.endswith("\n")
            lines.append(line)
    replace_file(path, "".join(lines), sync=True)


def _journal_head(version: int, settings: Settings) -> str:
    return json.dumps({"format": version, "fingerprint": settings.fingerprint}) + "\n"


def _current_entry(entry: dict[str, Any], settings: Settings, grid: Grid) -> dict[str, Any]:
    if entry["kind"] == "Traffic":
        for row in entry["rows"]:
            row[3] = _HEADINGS.get(row[3], row[3])
    if entry["kind"] == "Checkpoint":
        _add_packets(entry["books"]["traffic"])
    if entry["kind"] != "Decision":
        return entry
    old = {key: entry.pop(key, None) for key in _OLD_DECISION}
    entry["orders"] = [
        _order(old, index, places, settings) for index, places in enumerate(grid.places)
    ]
    if old["congestion"]:
        entry["congestion"] = [prices[0] for prices in old["congestion"]]
        if grid.shared():
            entry["duals"] = old["place_congestion"] or old["congestion"]
        for order, prices in zip(entry["orders"], old["congestion"], strict=True):
            order |= {} if grid.shared() else {"dual": [*prices[1:], 0.0]}
    if old["bands"]:
        entry["slack"] = [band[1:] for band in old["bands"]]
    return entry


def _add_packets(totals: dict[str, int]) -> None:
    """Adds the packets to a checkpoint's traffic, as if all its messages were plain orders."""
    sent, at_home = (
        packets_of(KINDS[Order], totals[f"{who}messages"], totals[f"{who}wire_bytes"], True, False)
        for who in ("", "household_")
    )
    totals["half_packets"] = round(2 * sent.packets)
    totals["ip_bytes"] = round(sent.ip_bytes)
    totals["home_ip_bytes"] = round(at_home.ip_bytes)


def _order(old: dict[str, Any], index: int, places: slice, settings: Settings) -> dict[str, Any]:
    """Returns a microgrid's order, from the columns that a decision used to have."""
    own = {key: rows[index] for key, rows in old.items() if rows and not key.startswith("place")}
    order = {"apply": own["apply"], "trim": own.get("trims"), "setpoints": own.get("setpoints")}
    order["self_consume"] = settings.mode == SELF_CONSUMPTION.name
    if "bands" in own:
        level, *band = own["bands"]
        order |= {"level": _current_level(level), "opening_price": own.get("prices")}
        order["band"] = band if settings.control.sees_own_meter else None
    elif "prices" in own:
        order |= {"price": own["prices"], "fresh": True, "weighted": True}
    if old["place_levels"]:
        order["place_levels"] = [[_current_level(level)] for level in old["place_levels"][places]]
    if old["place_prices"]:
        order["opening_price"] = [0.0] * settings.time.horizon
        order["place_prices"] = old["place_prices"][places]
    return {name: value for name, value in order.items() if value and own["apply"]}


def _current_level(level: float) -> float:
    """Returns a level that goes as far down today's ladder. The old one's first six rungs mixed."""
    if level >= 0:
        return level
    return -float(np.interp(-level, (6, 8, 12), (HARMLESS_RUNGS - 2, HARMLESS_RUNGS, RUNGS_DOWN)))


def upgrade_ledger(path: Path, homes: Sequence[Home], settings: Settings) -> None:
    """Brings the plans beside a ledger from their first format to today's.

    Homes that had masks of version 1 get empty memos, and forget with whom they last masked.
    """
    plans_path = path.with_suffix(".plan")
    content = plans_path.read_bytes() if plans_path.exists() else b""
    if not content.startswith(b"tieline1"):
        return
    stamp = b"tieline1" + settings.fingerprint.encode()
    has_memos = content.startswith(stamp)
    if not (
        has_memos
        or content.startswith(b"tieline1" + _with_first_masks(settings).fingerprint.encode())
    ):
        return
    widths = [_old_plan_width(home, settings) for home in homes]
    memo_size = (len(content) - len(stamp) - 8 * sum(widths)) // len(homes) - 16
    old = BytesIO(content[len(stamp) :])
    parts = [plans_stamp(settings)]
    with suppress(struct.error):  # A real home had other assets then, and so loses its plan.
        for home, width in zip(homes, widths, strict=True):
            layout = PlanLayout.of(home, settings)
            step, round_, *numbers = struct.unpack(f"<qq{width}d", old.read(16 + 8 * width))
            parts.append(layout.plan.pack(step, round_, *_plan_rows(numbers, home, settings).flat))
            memo = old.read(max(memo_size, 0))
            if settings.network.masks:  # It keeps its digests. Its numbers have another order now.
                kept = struct.unpack_from("<q32s32s32s", memo) if has_memos else (step, *[b""] * 3)
                parts.append(layout.memo.pack(*kept, b"", False))
            parts.append(bytes(layout.last_plan.size + layout.solved_plan.size))
    for members in () if has_memos else path.parent.glob(f"{path.stem}.*.members"):
        members.unlink()
    replace_file(plans_path, b"".join(parts), sync=True)


def _old_plan_width(home: Home, settings: Settings) -> int:
    horizon = settings.time.horizon
    if settings.control.bids:
        return 2 * (len(home.assets) + horizon)
    return (1 + len(home.own_assets)) * horizon


def _plan_rows(numbers: list[float], home: Home, settings: Settings) -> Floats:
    """Returns today's rows. A home that bid had two plans, each of first powers and their total."""
    horizon = settings.time.horizon
    rows = np.zeros((len(home.assets) + 2 * settings.control.bids, horizon))
    if not settings.control.bids:
        rows.flat[: len(numbers)] = numbers
        return rows
    opening, last = np.reshape(numbers, (2, -1))
    rows[0] = last[-horizon:]
    rows[:-2, 0] = last[:-horizon]
    rows[-2] = opening[-horizon:]
    return rows


def _with_first_masks(settings: Settings) -> Settings:
    return settings.model_copy(update={"masks_version": None})
