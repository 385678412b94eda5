import numpy as np
import pytest

from central_entity.turns import shared_out, splits_a_pause
from gridmodel.assets.interface import Room
from gridmodel.connection import Connection
from gridmodel.ladder import HARMLESS_RUNGS, RUNGS_DOWN, Haste, Ladder, level_for

FREE = Connection(-np.inf, np.inf)
FUSED = Connection(-3, 12)


class Listed(Ladder):
    """A ladder whose assets are named by their places in a list."""

    def __init__(self, rooms, wanted_kw, *rest, **more):
        super().__init__(dict(enumerate(rooms)), dict(enumerate(wanted_kw)), *rest, **more)

    def powers_at(self, level):
        return list(super().powers_at(level).values())


def random_home(random, floor_kw, connections=(FREE, FUSED)):
    """A battery, a car, a heat pump and panels. Returns their rooms, and a ladder on them."""
    car_kw = random.uniform(floor_kw, 11)
    needed_kw = random.choice([0, 0, random.uniform(floor_kw, car_kw)])
    rooms = [
        Room(-random.uniform(0, 5), random.uniform(0, 5)),
        Room(needed_kw, car_kw, floor_kw, is_car=True, laxity_hours=random.uniform(0, 12)),
        Room(*sorted(random.uniform(0, 3, 2))),
        Room(0, random.uniform(0, 6), is_waste=True),
    ]
    wanted = [random.uniform(room.needed - 1, room.highest + 1) for room in rooms]
    connection = connections[random.integers(len(connections))]
    haste = Haste(random.choice([0, 3]), random.random() < 0.2)
    net_kw = random.uniform(0, 2) - rooms[3].highest
    return rooms, Listed(rooms, wanted, net_kw, connection, random.random(), haste)


@pytest.mark.parametrize("floor_kw", [0, 4.14])
@pytest.mark.parametrize("seed", range(20))
def test_a_street_moves_at_least_as_far_as_its_summed_rungs_say(seed, floor_kw):
    random = np.random.default_rng(seed)
    homes = [random_home(random, floor_kw) for _ in range(8)]
    rungs = np.sum([ladder.rungs for _, ladder in homes], axis=0).tolist()
    planned_kw = sum(ladder.demand_kw for _, ladder in homes)
    for change_kw in np.linspace(-sum(rungs[:RUNGS_DOWN]), sum(rungs[RUNGS_DOWN:]), 60):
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
    for rung_kw in np.cumsum(ladder.rungs[:RUNGS_DOWN]):
        level = level_for(ladder.rungs, -rung_kw)
        assert ladder.demand_kw - ladder.demand_at(level) >= rung_kw - 1e-3


def shared(ladders, cut_kw):
    """Returns each home's powers, once their central entity has shared a cut out."""
    rungs = np.array([ladder.rungs for ladder in ladders])
    level = level_for(rungs.sum(axis=0).tolist(), -cut_kw)
    levels = shared_out(level, rungs) if splits_a_pause(level) else [level] * len(ladders)
    return [ladder.powers_at(own) for ladder, own in zip(ladders, levels, strict=True)]


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_that_is_shared_out_leaves_less_than_one_floor_idle(seed):
    random = np.random.default_rng(seed)
    ladders = [random_home(random, 4.14, [FREE])[1] for _ in range(12)]
    wished_kw = sum(sum(ladder.powers_at(0)) for ladder in ladders)
    most_kw = sum(sum(ladder.rungs[:RUNGS_DOWN]) for ladder in ladders)
    for cut_kw in np.linspace(0, most_kw, 80):
        assert cut_kw - 2e-3 < wished_kw - np.sum(shared(ladders, cut_kw)) < cut_kw + 4.14


@pytest.mark.parametrize(("room_kw", "charging"), [(3, 0), (7, 1), (9, 2), (16, 3), (21, 5)])
def test_as_many_like_cars_charge_as_fit_and_they_fill_the_room(room_kw, charging):
    car = Room(0, 11, 4, is_car=True, laxity_hours=6)
    ladders = [Listed([car], [11], 0, FREE, 0.5) for _ in range(8)]
    powers = np.ravel(shared(ladders, 88 - room_kw))
    assert np.count_nonzero(powers) == charging
    assert powers.sum() == pytest.approx(room_kw if charging else 0)


def test_the_car_with_the_most_time_to_spare_gives_way_first():
    cars = [Room(0, 11, 4, is_car=True, laxity_hours=hours) for hours in (4, 9, 0.5)]
    ladders = [Listed([car], [11], 0, FREE, 0.5) for car in cars]
    assert np.ravel(shared(ladders, 15)) == pytest.approx([7, 0, 11])


def test_a_car_gives_up_what_it_has_not_planned_before_a_battery_stores_less():
    rooms = [Room(-5, 5), Room(0, 11, is_car=True)]
    keen, urgent = (Listed(rooms, [3, 2], 1, FREE, 0.5, Haste(9, each)) for each in (False, True))
    assert shared([keen], 10) == [[pytest.approx(2), 2]]
    assert shared([urgent], 10) == [[0, pytest.approx(4)]]


def test_a_home_that_planned_no_import_does_not_import_for_its_chargers_floor():
    car = Room(0, 11, 4, is_car=True)
    assert Listed([Room(-5, 5), car], [0, 1], -1, FREE, 0.5).powers_at(0) == [-3, 4]
    assert Listed([Room(0, 5), car], [0, 1], -1, FREE, 0.5).powers_at(0) == [1, 0]


def test_a_surplus_is_stored_before_it_is_curtailed_and_only_then_is_power_imported():
    ladder = Listed([Room(-1, 2), Room(0, 6, is_waste=True)], [0, 0], -5, FREE, 0.5)
    assert [ladder.powers_at(level) for level in (1, 2, 3)] == [[2, 0], [2, 3], [2, 6]]


def test_a_battery_that_covers_its_home_follows_a_load_that_falls():
    ladder = Listed([Room(-3.0, 3.0)], [-2.5], 0.3, FREE, luck=0.5)
    assert ladder.powers_at(ladder.level_within(0.0, 0.0, HARMLESS_RUNGS, 1)) == pytest.approx(
        [-0.3]
    )


@pytest.mark.parametrize(("most_kw", "battery_kw"), [(5.0, -3.14), (1.0, -1.0)])
def test_a_battery_keeps_a_chargers_floor_from_raising_the_charged_peak(most_kw, battery_kw):
    rooms = [Room(-most_kw, 5.0), Room(0.0, 11.0, 4.14, is_car=True)]
    ladder = Listed(rooms, [0.0, 1.0], 0.5, FREE, 0.1, peak_kw=1.5)
    assert ladder.powers_at(0) == pytest.approx([battery_kw, 4.14])
    assert Listed(rooms, [0.0, 1.0], 0.5, FREE, 0.1).powers_at(0) == [0.0, 4.14]
