import runpy

import pytest

import tieline
from examples.dual_ascent import DualAscent
from tests.support.audit import assert_sound
from tests.support.grids import small
from tests.support.processes import ROOT


@pytest.mark.slow
def test_the_example_runs_and_nears_admm(capsys):
    path = ROOT / "examples" / "dual_ascent.py"
    table = runpy.run_path(str(path), run_name="__main__")["comparison"].table.set_index("mode")
    assert table["share_of_gain"]["dual-ascent"] > 0.95
    assert "dual-ascent" in capsys.readouterr().out


def test_each_round_of_it_is_counted():
    rounds = []

    class Counting(tieline.Coordinator):
        async def solve(self, wanted_kw):
            await self.fleet.broadcast(-wanted_kw, fresh=True)
            rounds.append(self.fleet.sums.households)

    results = tieline.run(small(), "custom", coordinator=Counting, transport="memory")
    assert_sound(results.folder, small())
    assert results.summary["household_rounds"] == sum(rounds) > 0
    assert results.cost < results.summary["no_control_cost"]


@pytest.mark.slow
def test_it_runs_in_the_central_entities_processes():
    tcp, memory = (
        tieline.run(small(), "custom", coordinator=DualAscent, transport=transport, steps=2)
        for transport in ("tcp", "memory")
    )
    assert (tcp.cost, tcp.summary["wire_bytes"]) == (memory.cost, memory.summary["wire_bytes"])


def test_it_needs_the_mode_custom():
    with pytest.raises(tieline.InputError, match='mode="custom"'):
        tieline.run(small(), "admm", coordinator=DualAscent)


def test_a_run_is_resumed_only_with_the_class_that_it_began_with(tmp_path):
    options = {"transport": "memory", "steps": 2, "out": tmp_path, "resume": True}
    first = tieline.run(small(), "custom", coordinator=DualAscent, **options)
    assert tieline.run(small(), "custom", coordinator=DualAscent, **options).cost == first.cost
    with pytest.raises(tieline.InputError, match="another run"):
        tieline.run(small(), "custom", coordinator=tieline.Coordinator, **options)
