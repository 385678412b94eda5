"""What a perfect forecast would have gained, to measure a run without one against."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tieline.inputs.scenario import Scenario
from tieline.launch.job import Job
from tieline.launch.progress import Progress
from tieline.modes import BROADCAST, MODES
from tieline.results.run import Results


class Yardstick:
    """Finds the cost of `broadcast` with a perfect forecast, once for all runs of a scenario.

    That mode is quick in memory, and as good as the others.
    """

    def __init__(self, scenario: Scenario, progress: Progress) -> None:
        self._scenario = scenario
        self._progress = progress
        self._cost: float | None = None

    def execute(self, job: Job, task: str | None = None) -> Results:
        """Executes a job. If it flattens without the future, its summary gets the yardstick."""
        is_blind = not job.scenario.file.control.knows_future
        flattens = MODES[job.mode].controls and not job.scenario.file.control.bills
        if is_blind and flattens and not job.scenario.time.is_live:
            job = replace(job, additions=self._additions)
        results = job.execute(self._progress, task)
        if not is_blind and MODES[job.mode] is BROADCAST:
            self._cost = results.cost
        return results

    def _additions(self) -> Mapping[str, object]:
        if self._scenario.own.aim or self._scenario.own.assets:  # `broadcast` cannot run those.
            return {}
        if self._cost is None:
            informed = self._scenario.replace(
                time={"start": self._scenario.time.start},
                control={"forecast": "perfect"},
                network={"pace_seconds": 0, "link": None, "operator_link": None, "privacy": "none"},
            )
            with TemporaryDirectory(prefix="tieline-") as folder:
                job = Job(informed, BROADCAST.name, Path(folder))
                self._cost = job.execute(self._progress, "perfect forecast").cost
        return {"perfect_forecast_cost": self._cost}
