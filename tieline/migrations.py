"""Brings the bundles and the interrupted runs of earlier releases up to date."""

import csv
import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from agents.ledger import PlanLayout, plans_stamp
from agents.sites.past import Past
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.solar import SUN
from gridmodel.home import LOAD, UNSTEERED, Home
from gridmodel.schema import parse
from gridmodel.settings import MASKS_VERSION, Settings
from node_io.files import replace_file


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
    series = {LOAD: load_kw, SUN: sun_kw, HEAT: heat_kw, UNSTEERED: load_kw - sun_kw + heat_kw}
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


def upgrade_journal(path: Path, settings: Settings) -> None:
    """Binds a journal that began under masks of version 1 to today's fingerprint."""
    if not (settings.network.masks and path.exists()):
        return
    head, _, entries = path.read_text().partition("\n")
    earlier = _with_first_masks(settings).fingerprint
    if earlier in head:
        replace_file(path, f"{head.replace(earlier, settings.fingerprint)}\n{entries}", sync=True)


def upgrade_ledger(path: Path, homes: Sequence[Home], settings: Settings) -> None:
    """Gives the plans beside a ledger from masks of version 1 today's stamp, and empty memos.

    The homes forget with whom they last masked, since their masks begin anew.
    """
    plans_path = path.with_suffix(".plan")
    if not (settings.network.masks and plans_path.exists()):
        return
    content = plans_path.read_bytes()
    earlier = plans_stamp(_with_first_masks(settings))
    if not content.startswith(earlier):
        return
    plans = content.removeprefix(earlier)
    parts = [plans_stamp(settings)]
    for layout in (PlanLayout.of(home, settings) for home in homes):
        step, *_ = layout.plan.unpack_from(plans)
        parts += [plans[: layout.plan.size], layout.memo.pack(step, b"", b"", b"", b"", False)]
        plans = plans[layout.plan.size :]
    for members in path.parent.glob(f"{path.stem}.*.members"):
        members.unlink()
    replace_file(plans_path, b"".join(parts), sync=True)


def _with_first_masks(settings: Settings) -> Settings:
    return settings.model_copy(update={"masks_version": None})
