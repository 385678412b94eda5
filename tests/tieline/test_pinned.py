"""Each mode's result and traffic on made-up homes, so that no change moves them unseen.

A change that is meant to move one writes the new figures here, and says why in its commit.
"""

import pytest

from tests.support.streets import feeder_street
from tieline import load_scenario, run
from tieline.inputs.synthetic_street import write_street

MASKS = {"privacy": "sums"}


def paper(folder, **tables):
    microgrids = [{"name": name, "households": 8} for name in ("north", "south")]
    line = [{"between": ["north", "south"], "efficiency": 0.9}]
    time = {"start": "2024-05-20T15:00:00", "steps": 8}
    return load_scenario(time=time, microgrid=microgrids, line=line, **tables)


def street(folder, **tables):
    homes = [{"name": "street", "households": 12, "passive": 4, "import_limit_kw": 30}]
    time = {"start": "2024-03-19T17:00:00", "steps": 24, "horizon": 24}
    path = write_street(folder / "scenario.toml")[-1]
    return load_scenario(path, time=time, microgrid=homes, **tables)


SCENARIOS = {
    "paper": paper,
    "paper, from the past": lambda folder: paper(folder, control={"forecast": "adaptive"}),
    "paper, masked": lambda folder: paper(folder, network=MASKS),
    "street": street,
    "street, masked": lambda folder: street(folder, network=MASKS),
    "feeder": feeder_street,
}
# The cost or the bills, the overload in kWh, and the messages and bytes on all links.
PINS = [
    ("paper", "none", 114.99, 0, 382, 10638),
    ("paper", "self-consumption", 64.849, 0, 382, 12114),
    ("paper", "central", 46.75, 0, 382, 30006),
    ("paper", "admm-cold", 46.754, 0, 14806, 488938),
    ("paper", "admm", 46.761, 0, 7094, 234290),
    ("paper", "envelope", 46.817, 0, 918, 38403),
    ("paper", "broadcast", 46.743, 0, 382, 26734),
    ("paper, from the past", "envelope", 56.954, 0, 894, 52749),
    ("paper, from the past", "broadcast", 56.979, 0, 382, 31488),
    ("paper, masked", "admm", 46.761, 0, 7094, 260424),
    ("paper, masked", "broadcast", 47.193, 0, 382, 31541),
    ("street", "self-consumption", 57.349, 2.36, 479, 35257),
    ("street", "selfish", 58.365, 5.78, 479, 41420),
    ("street", "admm", 57.24, 0, 2319, 273097),
    ("street", "broadcast", 57.166, 0, 479, 70287),
    ("street", "optimum", 58.307, 0, 0, 0),
    ("street, masked", "broadcast", 57.166, 0, 479, 117566),
    ("feeder", "selfish", 6.3637, 0, 261, 16972),
    ("feeder", "broadcast", 6.5791, 0, 261, 52869),
]


@pytest.mark.parametrize(("name", "mode", "score", "overload_kwh", "messages", "wire_bytes"), PINS)
def test_a_mode_gives_what_it_gave(tmp_path, name, mode, score, overload_kwh, messages, wire_bytes):
    results = run(SCENARIOS[name](tmp_path), mode, transport="memory")
    assert results.score == pytest.approx(score, rel=0.005)
    assert results.summary["overload_kwh"] == pytest.approx(overload_kwh, rel=0.005, abs=0.01)
    assert results.summary["messages"] <= messages
    assert results.summary["wire_bytes"] <= 1.1 * wire_bytes
