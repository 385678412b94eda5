"""What a perfect forecast would have gained, to measure a run without one against."""

import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from node_io.files import replace_file
from tieline.inputs.scenario import Scenario
from tieline.launch.job import Job
from tieline.launch.progress import Progress
from tieline.modes import BROADCAST
from tieline.results.run import Results

KEY = "perfect_forecast_cost"


def add_yardstick(scenario: Scenario, runs: Sequence[Results], progress: Progress) -> None:
    """The yardstick is `broadcast` in memory, which is quick and as good as the other modes."""
    lacking = [
        run
        for run in runs
        if run.traits.controls and not run.knew_future and KEY not in run.summary
    ]
    if not lacking or scenario.time.is_live:
        return
    cost = next((run.cost for run in runs if run.knew_future and run.traits is BROADCAST), None)
    if cost is None:
        informed = scenario.replace(
            time={"start": scenario.time.start},
            control={"forecast": "perfect"},
            network={"pace_seconds": 0, "link": None, "operator_link": None, "privacy": "none"},
        )
        with TemporaryDirectory(prefix="tieline-") as folder:
            cost = (
                Job(informed, BROADCAST.name, Path(folder))
                .execute(progress, "perfect forecast")
                .cost
            )
    for run in lacking:
        run.summary[KEY] = cost
        text = json.dumps(run.summary, indent=2, ensure_ascii=False)
        replace_file(run.folder / "summary.json", text + "\n")
