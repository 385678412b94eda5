"""The verdict of a run's AC power flow: whether voltages and loadings kept their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tieline.results.run import Results

NO_CONTROL = "no_control_"


class Check(NamedTuple):
    """A figure of the flow, of which more is worse if `side` is 1, and less if it is −1.

    The `setting` of `[limits]` bounds it, or else the `default`. It may pass that by `tolerance`.
    """

    label: str
    side: int
    setting: str | None
    default: float
    tolerance: float
    form: str


CHECKS = {
    "transformer_percent": Check("transformer", 1, None, 100.0, 2.0, "{:.1f} %"),
    "line_percent": Check("cable", 1, "cable_percent", 100.0, 1.0, "{:.1f} %"),
    "min_voltage_pu": Check("low voltage", -1, "min_voltage_pu", 0.9, 0.001, "{:.3f} p.u."),
    "max_voltage_pu": Check("high voltage", 1, "max_voltage_pu", 1.1, 0.001, "{:.3f} p.u."),
}


@dataclass(frozen=True)
class Verdict:
    """The `extremes` of a run, each with its value, place and time, against its `limits`."""

    extremes: dict[str, dict[str, Any]]
    limits: dict[str, float]
    unsolved: list[str]

    @property
    def broken(self) -> list[str]:
        """The keys of the checks that fail."""
        return [
            key
            for key, found in self.extremes.items()
            if CHECKS[key].side * (found["value"] - self.limits[key]) > CHECKS[key].tolerance
        ]

    @property
    def excess(self) -> float:
        """How badly it fails, as the largest excess in parts of that check's tolerance."""
        excesses = (
            CHECKS[key].side
            * (self.extremes[key]["value"] - self.limits[key])
            / CHECKS[key].tolerance
            for key in self.broken
        )
        return math.inf if self.unsolved else max(excesses, default=0.0)

    @property
    def holds(self) -> bool:
        return not (self.broken or self.unsolved)

    def on(self, key: str) -> str:
        """Says what a check's extreme was, where, and when."""
        found = self.extremes[key]
        value = CHECKS[key].form.format(found["value"])
        phase = f", phase {found['phase']}," if "phase" in found else ""
        return f"{value} at “{found['place']}”{phase} on {_moment(found['time'])}"

    def failures(self) -> list[str]:
        said = [
            f"{CHECKS[key].label} {self.on(key)}, against a limit of {self.limits[key]:g}"
            for key in self.broken
        ]
        if count := len(self.unsolved):
            steps = f"{count:,} step{'s' * (count > 1)}"
            first = _moment(self.unsolved[0])
            said.insert(0, f"no solution in {steps} from {first} on, as the load is too high")
        return said


def verdict_of(run: Results, prefix: str = "") -> Verdict | None:
    """Returns the verdict on a run, or with the prefix `NO_CONTROL` on its homes left alone."""
    found = run.summary.get("powerflow") or {}
    if f"{prefix}unsolved" not in found:
        return None
    given = run.summary.get("feeder_limits") or {}
    return Verdict(
        extremes={key: found[prefix + key] for key in CHECKS if prefix + key in found},
        limits={key: given.get(check.setting) or check.default for key, check in CHECKS.items()},
        unsolved=found[f"{prefix}unsolved"],
    )


def flow_excess(run: Results) -> float:
    verdict = verdict_of(run)
    return verdict.excess if verdict else 0.0


def on_the_flow(run: Results) -> list[str]:
    """Returns the verdict as a sentence, if the run has one."""
    if (verdict := verdict_of(run)) is None:
        return []
    if not verdict.holds:
        return [f"By AC power flow, {run.mode} breaks limits: {'; '.join(verdict.failures())}."]
    labels = {
        "min_voltage_pu": "Lowest voltage",
        "max_voltage_pu": "highest",
        "line_percent": "fullest cable",
    }
    said = [
        f"{label} {verdict.on(key)}" for key, label in labels.items() if key in verdict.extremes
    ]
    return [f"By AC power flow, {run.mode} keeps all limits. {'; '.join(said)}."]


def flow_warnings(run: Results, label: str) -> Sequence[str]:
    found = run.summary.get("powerflow") or {}
    if "unchecked" in found:
        return [f"{label} was not checked by a power flow. {found['unchecked']}"]
    verdict = verdict_of(run)
    failures = verdict.failures() if verdict else []
    return [*found.get("notes", ()), *(f"{label}: {failure}." for failure in failures)]


def _moment(label: str) -> str:
    return label[:16].replace("T", " ")
