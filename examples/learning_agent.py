"""Trains a small agent for a home's battery, and sets it beside today's rules and the optimum.

All homes share one network, which learns by REINFORCE. It needs pip install 'tieline[rl,train]'.
"""

import numpy as np
import torch

import tieline

RATE_KW = 2.0
NOISE = 0.3
DISCOUNT = 0.97

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(3, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1))


def street(seed: int, steps: int = 48) -> tieline.Scenario:
    sizes = {"battery_kwh": 6, "battery_kw": RATE_KW, "solar_kw": 4}
    return tieline.load_scenario(
        time={"start": "2025-05-05T00:00", "steps": steps, "step_minutes": 60, "horizon": 12},
        made_up={"seed": seed, "home_kwh": 5000, "batteries": 1, "solar": 1, **sizes},
        batteries={"capacity_kwh": 0, "spread": 0},
        tariff={"import": 0.3, "export": 0.05},
        control={"aim": "bills", "forecast": "adaptive", "present": "measured"},
        microgrid=[{"name": "street", "households": 16}],
        line=[],
    )


def mean_of(observations: np.ndarray) -> torch.Tensor:
    """Returns the battery's power in parts of its rate, from the time and the net consumption."""
    return network(torch.as_tensor(observations[..., [0, 1, 4]]))[..., 0].tanh()


def action_of(part: float) -> list[float]:
    return [RATE_KW * part, 0.0, 0.0, 0.0]


def train(episodes: int = 80) -> None:
    env = tieline.parallel_env(street(seed=1))
    optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
    for _ in range(episodes):
        observations, _ = env.reset()
        log_odds, gains = [], []
        while env.agents:
            choice = torch.distributions.Normal(mean_of(np.array([*observations.values()])), NOISE)
            parts = choice.sample()
            actions = dict(zip(env.agents, map(action_of, parts.tolist()), strict=True))
            observations, rewards, _, _, infos = env.step(actions)
            log_odds.append(choice.log_prob(parts))
            # Today's bill does not depend on the action, and takes most of the noise out.
            gains.append([rewards[home] + infos[home]["today_bill"] for home in rewards])
        returns = torch.tensor(gains)
        for step in reversed(range(len(returns) - 1)):
            returns[step] += DISCOUNT * returns[step + 1]
        advantages = returns - returns.mean(dim=1, keepdim=True)
        optimiser.zero_grad()
        (-advantages * torch.stack(log_odds)).mean().backward()
        optimiser.step()


class Trained(tieline.Agent):
    def act(self, observation: np.ndarray) -> list[float]:
        return action_of(mean_of(observation).item())


class AtRandom(tieline.Agent):
    def act(self, observation: np.ndarray) -> list[float]:
        return action_of(self.random.uniform(-1, 1))


if __name__ == "__main__":
    train()
    modes = [
        tieline.Method("random", mode="selfish", policy=AtRandom),
        tieline.Method("trained", mode="selfish", policy=Trained),
        "none",
        "self-consumption",
        "optimum",
    ]
    found = tieline.benchmark(modes, [street(seed=10, steps=72)], seeds=3)
    print(found.shown[["Mode", "Result", "Difference"]])
