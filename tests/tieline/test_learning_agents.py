"""The environments for learning agents, and a trained agent as a method."""

import runpy

import numpy as np
import pytest

import tieline
from tests.support.grids import small
from tests.support.processes import ROOT
from tests.support.streets import random_street

pytest.importorskip("pettingzoo")
PAST = {"forecast": "adaptive", "present": "own-meter"}


def run(scenario, mode):
    return tieline.run(scenario, mode, transport="memory")


def played(env, act):
    """Returns each step's observations, rewards and infos."""
    observations, _ = env.reset()
    steps = []
    while env.agents:
        actions = {home: act(len(steps), home, observations[home]) for home in env.agents}
        seen = observations
        observations, rewards, _, _, infos = env.step(actions)
        steps.append((seen, rewards, infos))
    return steps


def total(steps, key):
    return sum(own[key] for _, _, infos in steps for own in infos.values())


@pytest.mark.filterwarnings("ignore:.*(normalized|having a spec)")  # Actions are in kW.
@pytest.mark.parametrize("has_bills", [True, False])
def test_the_libraries_checks_pass(tmp_path, has_bills):
    from gymnasium.utils.env_checker import check_env
    from pettingzoo.test import parallel_api_test

    scenario = random_street(0).load(tmp_path, control=PAST) if has_bills else small()
    check_env(tieline.gym_env(scenario))
    parallel_api_test(tieline.parallel_env(scenario), num_cycles=100)


@pytest.mark.parametrize("mode", ["self-consumption", "broadcast", "lease"])
def test_a_modes_powers_give_that_modes_bills(tmp_path, mode):
    scenario = random_street(1).load(tmp_path, control=PAST)
    results = run(scenario, mode)
    rows = results.households.set_index(["step", "household"])
    appliances = rows[["car_kw", "heat_kw", "curtailed_kw"]]
    battery_kw = rows["demand_kw"] - rows["net_kw"] - appliances.sum(axis=1)
    steps = played(
        tieline.parallel_env(scenario),
        lambda step, home, _: [battery_kw[step, home], *appliances.loc[step, home]],
    )
    assert total(steps, "bill") == pytest.approx(results.summary["bill"], abs=1e-4)
    assert total(steps, "today_bill") == pytest.approx(results.summary["today_bill"], abs=1e-4)
    overload_kwh = sum(next(iter(infos.values()))["overload_kwh"] for _, _, infos in steps)
    assert overload_kwh == pytest.approx(results.summary["overload_kwh"], abs=1e-3)


def test_under_flatness_the_rewards_add_up_to_the_cost():
    scenario = small(line=[])
    env = tieline.gym_env(scenario)
    env.reset()
    rewards = [env.step(0 * env.action_space.low)[1] for _ in range(scenario.time.end)]
    assert -sum(rewards) == pytest.approx(run(scenario, "none").cost, rel=1e-4)
    with pytest.raises(tieline.RunError, match="episode is over"):
        env.step(0 * env.action_space.low)


def test_a_car_that_leaves_short_costs_more_than_it_saves(tmp_path):
    env = tieline.parallel_env(random_street(1, limit_kw=100).load(tmp_path))
    idle, charging = (played(env, lambda *_, kw=kw: [0, kw, 0, 0]) for kw in (0, 22))
    assert total(idle, "unmet_kwh") > 1 > total(charging, "unmet_kwh")
    assert total(idle, "bill") < total(charging, "bill")
    returns = [sum(sum(rewards.values()) for _, rewards, _ in each) for each in (idle, charging)]
    assert returns[0] < returns[1]


def test_an_agent_sees_nothing_of_the_future(tmp_path):
    scenario = random_street(1).load(tmp_path, control=PAST)
    before = played(tieline.parallel_env(scenario), lambda *_: [0, 1, 0, 0])
    for home in scenario.homes:
        home.net.kw[10:] += 1
    after = played(tieline.parallel_env(scenario), lambda *_: [0, 1, 0, 0])
    is_same = [
        np.array_equal(a["h0"], b["h0"]) for (a, *_), (b, *_) in zip(before, after, strict=True)
    ]
    assert is_same[:12] == [True] * 11 + [False]


class Reflex(tieline.Agent):
    def act(self, observation):
        return [-observation[4], observation[2] / 2, observation[0], 0.0]


def test_an_agent_does_as_a_method_what_it_did_in_the_environment(tmp_path):
    scenario = random_street(3).load(tmp_path, control=PAST)
    steps = played(tieline.parallel_env(scenario), lambda *given: Reflex.act(None, given[2]))
    results = run(scenario, tieline.Method("reflex", mode="selfish", policy=Reflex))
    assert total(steps, "bill") == pytest.approx(results.summary["bill"], abs=1e-4)
    assert total(steps, "unmet_kwh") == pytest.approx(results.summary["unmet_kwh"], abs=1e-4)


def test_an_action_of_another_shape_is_refused():
    env = tieline.parallel_env(small())
    with pytest.raises(tieline.InputError, match="finite power in kW for each of"):
        env.step(dict.fromkeys(env.agents, (1.0, np.nan)))


@pytest.mark.slow
def test_the_trained_agent_beats_a_random_one_and_an_idle_battery():
    pytest.importorskip("torch")
    found = runpy.run_path(str(ROOT / "examples" / "learning_agent.py"), run_name="__main__")[
        "found"
    ]
    bills = found.means.set_index("mode")["score"]
    assert bills["trained"] < 0.9 * bills["none"] < bills["random"]
