"""The state of a run, read from the ends of its result files. The nodes are never asked."""

import csv
import json
from pathlib import Path
from time import time
from typing import Any, TypeAlias

from grid_operator.records.table_files import ACCOUNTS, COLUMNS, ESTIMATE, REFERENCES
from gridmodel.aims import Flatness, Measure
from node_io.files import last_lines

Status: TypeAlias = dict[str, Any]
_MOST_STEPS = 192
_MOST_ROWS = 10_000
_MOST_UNCONTROLLED_STEPS = 2
_TOTALS = (
    *("mode", "scenario", "knew", "complete", "steps", "households", "messages", "wire_bytes"),
    *("closed_loop_cost", "no_control_cost", "overload_kwh", "degraded_steps", "skipped_steps"),
    *("household_messages", "household_wire_bytes"),
)


def read_status(folder: Path) -> Status | None:
    """Returns what the page shows of a run, or None until the operator has begun."""
    try:
        path = folder / "summary.json"
        age = abs(time() - path.stat().st_mtime)  # The clock may have been set back since.
        return _status(folder, json.loads(path.read_bytes()), age)
    except (OSError, ValueError, KeyError):
        return None


def _status(folder: Path, summary: dict[str, Any], age: float) -> Status:
    sizes = summary["microgrids"]
    network = summary["settings"]["network"]
    count = max(min(_MOST_STEPS, _MOST_ROWS // len(sizes)), 2)
    steps = [
        row for row in _rows(folder, "steps", count + 1) if int(row["step"]) < summary["steps"]
    ]
    booked = _rows(folder, "microgrids", (count + 2) * len(sizes))
    sums = {(row["step"], row["microgrid"]): row for row in booked}
    has_accounts = (folder / "accounts.csv").exists()
    for row in _rows(folder, "accounts", (count + 2) * len(sizes)) if has_accounts else ():
        sums.get((row["step"], row["microgrid"]), {}).update(
            net_kw=row["no_control_kw"], today_kw=row["today_kw"]
        )
    has_references = (folder / "references.csv").exists()
    for row in _rows(folder, "references", (count + 2) * len(sizes)) if has_references else ():
        sums.get((row["step"], row["microgrid"]), {}).update(reference_kw=row["reference_kw"])
    is_for_bills = summary.get("aim") == "bills"
    limits = summary["limits"] or dict.fromkeys(("import_kw", "export_kw"), [None] * len(sizes))

    def series(name: str, *columns: str) -> list[float | None]:
        """Returns the sum of these columns in each step, or None where a step has no row."""
        found = [sums.get((row["step"], name)) for row in steps]
        return [_rounded(_total(row, *columns)) if row else None for row in found]

    def references(name: str, size: int) -> list[float | None]:
        """Returns a microgrid's reference in each step: its part's own, or else the grid's."""
        levels = ((row | sums.get((row["step"], name), {}))["reference_kw"] for row in steps)
        return [_rounded(float(kw)) * size if kw and not is_for_bills else None for kw in levels]

    microgrids = [
        {
            "name": name,
            "homes": size,
            "heard": int(series(name, "households")[-1] or 0) if steps else None,
            "import_limit_kw": limits["import_kw"][index],
            "export_limit_kw": limits["export_kw"][index],
            "reference_kw": references(name, size),
            "net_kw": series(name, "net_kw", ESTIMATE),
            "exchanged_kw": series(name, "exchanged_kw", ESTIMATE),
            "today_kw": series(name, "today_kw", ESTIMATE) if is_for_bills else None,
            "estimated_kw": series(name, ESTIMATE),
            "stored_after_kwh": series(name, "stored_after_kwh"),
        }
        for index, (name, size) in enumerate(sizes.items())
    ]
    last = steps[-1]["step"] if steps else None
    flows = [
        {
            "source": row["source"],
            "target": row["target"],
            "kw": float(row["share"])
            * _total(sums[row["step"], row["source"]], "demand_kw", ESTIMATE),
        }
        for row in _rows(folder, "exchange", 3 * (len(sizes) + len(summary["lines"])))
        if row["step"] == last and row["source"] != row["target"]
    ]
    patience = 3 * (network["pace_seconds"] + network["timeout_seconds"])
    patience += 0 if steps else 2 * network["join_seconds"]
    measure = Measure(**summary["measure"]) if "measure" in summary else Flatness.measure
    has_tariffs = bool(summary["settings"].get("usual_price"))
    problem = None
    if age >= patience:
        problem = f"no step for {age:.0f} s"
    elif (uncontrolled := summary.get("uncontrolled_steps", 0)) > _MOST_UNCONTROLLED_STEPS:
        problem = f"nothing was controlled in the last {uncontrolled} steps"
    return {name: summary[name] for name in _TOTALS} | {
        "estimated_steps": summary.get("estimated_steps", 0),
        "booked_steps": summary.get("booked_steps", 0),
        "faults": int(steps[-1]["faults"]) if steps else 0,
        "problem": problem,
        "passive_households": summary.get("passive_households", 0),
        "aim": summary.get("aim", "flat"),
        "bill": summary["bill"] if has_tariffs else None,
        "today_bill": summary["today_bill"] if has_tariffs else None,
        "unmet_kwh": summary["unmet_kwh"] if summary.get("has_cars") else None,
        "measure": measure.name,
        "score": summary[measure.key],
        "no_control_score": summary[measure.idle_key],
        "has_limits": bool(summary["limits"]),
        "age_seconds": age,
        "healthy": summary["complete"] or problem is None,
        "times": [row["time"] for row in steps],
        "microgrids": microgrids,
        "flows": flows,
    }


def _rows(folder: Path, table: str, count: int) -> list[dict[str, str]]:
    lines = (line for line in last_lines(folder / f"{table}.csv", count) if line[:1].isdigit())
    return list(
        csv.DictReader(lines, [*(COLUMNS | ACCOUNTS | REFERENCES)[table].split(","), ESTIMATE])
    )


def _total(row: dict[str, str], *columns: str) -> float:
    return sum(float(row.get(column) or 0) for column in columns)


def _rounded(number: float) -> float:
    return float(f"{number:.6g}")
