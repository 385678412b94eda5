"""A deployment of the small grid, whose nodes a test starts by their commands."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.support.audit import assert_batteries_within_limits, summary, table
from tests.support.grids import write_scenario
from tieline import load_scenario, run
from tieline.cli import app


class Deployed:
    def __init__(self, folder, start, hosts, *options, mode="envelope", **tables):
        path = write_scenario(folder, **tables)
        self.scenario, self.folder, self.mode = load_scenario(path), folder / "deployed", mode
        self.results, self._start = self.folder / "results", start
        self.hosts = dict(zip(("operator", "north", "south"), hosts, strict=True))
        places = [f"--host={name}={host}" for name, host in self.hosts.items()]
        command = ["deploy", str(path), f"--out={self.folder}", f"--mode={mode}", *places, *options]
        done = CliRunner().invoke(app, command, catch_exceptions=False)
        assert done.exit_code == 0, done.output

    def bundles(self, microgrid):
        return sorted(self.folder.glob(f"household.{microgrid}.*.json"))

    def operator(self, *options, **how):
        return self._start("grid-operator", self.folder / "grid-operator.json", *options, **how)

    def entity(self, microgrid, *options, **how):
        bundle = self.folder / f"central-entity.{microgrid}.json"
        return self._start("central-entity", bundle, *options, **how)

    def households(self, bundles, *options, **how):
        return self._start("household", *bundles, *options, **how)

    def forged(self, bundle, label, **changes):
        path = self.folder / label / bundle.name
        path.parent.mkdir()
        path.write_text(json.dumps(json.loads(bundle.read_text()) | changes))
        return path

    def assert_as_on_one_machine(self):
        local, found = run(self.scenario, self.mode, transport="memory"), summary(self.results)
        assert found["degraded_steps"] == 0
        assert found["closed_loop_cost"] == pytest.approx(local.cost, rel=1e-12)
        assert found["messages"] == local.summary["messages"]

    def assert_every_step_once_and_within_limits(self):
        steps = self.scenario.time.steps
        assert table(self.results, "steps")["step"].tolist() == list(range(steps))
        rows = pd.concat(map(pd.read_csv, self.results.glob("households/*.csv")))
        assert_batteries_within_limits(rows, self.scenario, steps)
