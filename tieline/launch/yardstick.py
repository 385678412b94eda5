"""What a perfect forecast would have gained, to measure a run without one against."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tieline.inputs.scenario import OwnParts, Scenario
from tieline.launch.job import Job
from tieline.launch.progress import Progress
from tieline.modes import BROADCAST, MODES
from tieline.results.run import Results


class Yardstick:
    """Finds the cost of `broadcast` with a perfect forecast, once for all runs of a scenario.

    That mode is quick in memory, and as good as the others.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._costs: dict[str, float] = {}  # By the model of losses, which a method may change.

    def execute(self, job: Job, task: str | None = None) -> Results:
        """Executes a job. If it flattens without the future, its summary gets the yardstick."""
        scenario = job.scenario
        control = scenario.file.control
        is_plain = not (scenario.beyond_the_paper() or scenario.settings(job.mode).control.bids)
        is_blind = not (control.knows_future or scenario.time.is_live)
        if MODES[job.mode].controls and is_plain and is_blind:
            job = replace(job, additions=partial(self._additions, scenario))
        results = job.execute(self._progress, task)
        if control.knows_future and job.name == BROADCAST.name:
            self._costs[control.losses] = results.cost
        return results

    def _additions(self, scenario: Scenario) -> Mapping[str, object]:
        losses = scenario.file.control.losses
        if losses not in self._costs:
            informed = replace(scenario, own=OwnParts()).replace(
                time={"start": scenario.time.start},
                control={"forecast": "perfect"},
                network={
                    "pace_seconds": 0,
                    "link": None,
                    "operator_link": None,
                    "privacy": "none",
                    "precision": scenario.file.network.float_type,
                },
            )
            with TemporaryDirectory(prefix="tieline-") as folder:
                job = Job(informed, BROADCAST.name, Path(folder))
                self._costs[losses] = job.execute(self._progress, "perfect forecast").cost
        return {"perfect_forecast_cost": self._costs[losses]}
