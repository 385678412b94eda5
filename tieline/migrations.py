"""Brings the bundles and the interrupted runs of earlier releases up to date."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.ledger import PlanLayout, plans_stamp
from gridmodel.home import Home
from gridmodel.schema import parse
from gridmodel.settings import MASKS_VERSION, Settings
from node_io.files import replace_file


def current_bundle(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """Gives a bundle with masks of version 1 today's masks, and so another fingerprint."""
    settings = parse(Settings, content.get("settings"), f"{path}: settings")
    if not settings.network.masks or settings.masks_version:
        return content
    if content.get("fingerprint") != settings.fingerprint:  # It was edited, and will be refused.
        return content
    settings = settings.model_copy(update={"masks_version": MASKS_VERSION})
    return content | {"settings": settings, "fingerprint": settings.fingerprint}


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
