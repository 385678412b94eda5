"""What cannot go on ends at once, with its cause."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

import tieline
from tests.support import processes
from tests.support.grids import small
from tests.support.streets import random_street

# Were one of these to stall, its run would end soon, but with no class's name.
IMPATIENT = {"timeout_seconds": 0.2, "give_up_seconds": 1}


class WildForecaster:
    def learn(self, step, value):
        pass

    def forecast(self, step, horizon):
        return np.full(horizon, 1e30 if step >= 2 else 0.5)


class WildPolicy(tieline.Policy):
    def plan(self, price, step_size, near):
        return super().plan(price, step_size, near) + 1e39


class WildCoordinator(tieline.Coordinator):
    async def solve(self, wanted_kw):
        await self.fleet.broadcast(wanted_kw * np.nan)


class WildAim(tieline.Flatness):
    def reference(self, past, ahead, horizon):
        return np.full(len(ahead), 1e20)


class Tiring:
    """An encoding that works for its first few vectors."""

    encoded = decoded = 0

    def encode(self, vector):
        self.encoded += 1
        return vector.tobytes()

    def decode(self, data):
        self.decoded += 1
        return np.frombuffer(data)


class Mute(Tiring):
    def encode(self, vector):
        return super().encode(vector) if self.encoded < 9 else None


class Garbling(Tiring):
    def decode(self, data):
        return super().decode(data) if self.decoded < 9 else np.full(6, np.inf)


@pytest.mark.parametrize(
    ("part", "culprit"),
    [
        ("forecaster", WildForecaster),
        ("coordinator", WildCoordinator),
        ("aim", WildAim),
        ("encoding", Mute),
        ("encoding", Garbling),
    ],
)
def test_a_part_that_gives_nonsense_is_named(part, culprit):
    method = tieline.Method("mine", **{part: culprit})
    with pytest.raises(tieline.RunError, match=culprit.__name__):
        tieline.run(small(network=IMPATIENT, line=[]), method, transport="memory")


def test_a_policy_that_diverges_under_bills_is_named(tmp_path):
    method = tieline.Method("mine", mode="broadcast", policy=WildPolicy)
    with pytest.raises(tieline.RunError, match="WildPolicy has diverged"):
        tieline.run(random_street(0).load(tmp_path), method, transport="memory")


@pytest.mark.parametrize(
    ("command", "seeds"),
    [("benchmark", 1001), ("study hosting --add cars", 1001), ("study faults", 10**9)],
)
def test_too_many_seeds_are_refused(tmp_path, command, seeds):
    arguments = *command.split(), "--seeds", seeds, "--out", tmp_path
    assert "--seeds" in processes.tieline(*arguments, status=2).stderr


class Cancelling(Executor):
    def submit(self, *_):
        future = Future()
        future.cancel()
        future.set_running_or_notify_cancel()
        return future


def test_a_sweep_whose_runs_are_cancelled_says_how_to_go_on(tmp_path):
    with pytest.raises(tieline.RunError, match=r"scheduler is lost.*same command again"):
        tieline.benchmark(["none"], ["paper"], 1, out=tmp_path, steps=2, executor=Cancelling())
