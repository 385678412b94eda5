import numpy as np
import pytest

from gridmodel.assets.interface import Room
from gridmodel.connection import Connection
from gridmodel.ladder import HARMLESS_RUNGS, RUNGS_DOWN, Ladder, level_for

FREE = Connection(-np.inf, np.inf)


class Listed(Ladder):
    """A ladder whose assets are named by their places in a list."""

    def __init__(self, rooms, wanted_kw, *rest, **more):
        super().__init__(dict(enumerate(rooms)), dict(enumerate(wanted_kw)), *rest, **more)

    def powers_at(self, level):
        return list(super().powers_at(level).values())


def random_home(random, floor_kw):
    """A battery, a car, a heat pump and panels. Returns their rooms, and a ladder on them."""
    car_kw = random.uniform(floor_kw, 11)
    needed_kw = random.choice([0, 0, random.uniform(floor_kw, car_kw)])
    rooms = [
        Room(-random.uniform(0, 5), random.uniform(0, 5)),
        Room(needed_kw, car_kw, floor_kw, is_car=True),
        Room(*sorted(random.uniform(0, 3, 2))),
        Room(0, random.uniform(0, 6), is_waste=True),
    ]
    wanted = [random.uniform(room.needed - 1, room.highest + 1) for room in rooms]
    connection = [FREE, Connection(-3, 12)][random.integers(2)]
    net_kw = random.uniform(0, 2) - rooms[3].highest
    return rooms, Listed(rooms, wanted, net_kw, connection, random.random())


@pytest.mark.parametrize("floor_kw", [0, 4.14])
@pytest.mark.parametrize("seed", range(20))
def test_a_street_moves_at_least_as_far_as_its_summed_rungs_say(seed, floor_kw):
    random = np.random.default_rng(seed)
    homes = [random_home(random, floor_kw) for _ in range(8)]
    rungs = np.sum([ladder.rungs for _, ladder in homes], axis=0).tolist()
    planned_kw = sum(ladder.demand_kw for _, ladder in homes)
    for change_kw in np.linspace(-rungs[RUNGS_DOWN - 1], rungs[-1], 60):
        level = level_for(rungs, change_kw)
        moved_kw = sum(ladder.demand_at(level) for _, ladder in homes) - planned_kw
        assert moved_kw * np.sign(change_kw) >= abs(change_kw) - 1e-9
        for rooms, ladder in homes:
            for room, kw in zip(rooms, ladder.powers_at(level), strict=True):
                lowest_kw = 0 if room.is_car and level < -HARMLESS_RUNGS else room.needed
                assert lowest_kw - 1e-9 <= kw <= room.highest + 1e-9
                assert not 1e-9 < kw < room.floor - 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_one_home_moves_as_far_as_each_of_its_own_rungs(seed):
    _, ladder = random_home(np.random.default_rng(seed), 4.14 * (seed % 2))
    for rung_kw in ladder.rungs[:RUNGS_DOWN]:
        level = level_for(ladder.rungs, -rung_kw)
        assert ladder.demand_kw - ladder.demand_at(level) >= rung_kw - 1e-3


def test_batteries_fill_the_gap_between_two_pauses_exactly():
    rooms = [Room(-5, 5), Room(0, 11, 4, is_car=True)]
    ladders = [Listed(rooms, [3, 0.5 + n / 2], 0.5, FREE, n / 6) for n in range(6)]
    rungs = np.sum([ladder.rungs for ladder in ladders], axis=0).tolist()
    for cut_kw in (1, 9, 17, 26, 40):
        level = level_for(rungs, -cut_kw)
        assert sum(ladder.demand_at(level) for ladder in ladders) == pytest.approx(45 - cut_kw)


def test_the_car_that_wishes_least_pauses_first():
    rooms = [Room(0, 11, 4, is_car=True)]
    faint, keen = (Listed(rooms, [wish_kw], 0.5, FREE, 0.5) for wish_kw in (0.5, 3.9))
    level = level_for(np.add(faint.rungs, keen.rungs).tolist(), -3)
    assert (faint.powers_at(level), keen.powers_at(level)) == ([0], [4])


def test_a_home_that_planned_no_import_does_not_import_for_its_chargers_floor():
    car = Room(0, 11, 4, is_car=True)
    assert Listed([Room(-5, 5), car], [0, 1], -1, FREE, 0.5).powers_at(0) == [-3, 4]
    assert Listed([Room(0, 5), car], [0, 1], -1, FREE, 0.5).powers_at(0) == [1, 0]


def test_a_surplus_is_stored_before_it_is_curtailed_and_only_then_is_power_imported():
    ladder = Listed([Room(-1, 2), Room(0, 6, is_waste=True)], [0, 0], -5, FREE, 0.5)
    assert [ladder.powers_at(level) for level in (1, 2, 3)] == [[2, 0], [2, 3], [2, 6]]


def test_a_battery_that_covers_its_home_follows_a_load_that_falls():
    ladder = Listed([Room(-3.0, 3.0)], [-2.5], 0.3, FREE, luck=0.5)
    assert ladder.powers_at(ladder.level_within(0.0, 0.0, 7, 1)) == pytest.approx([-0.3])
