import pytest

from gridmodel.assets.car import Car, Visit
from gridmodel.assets.interface import Now

CAR = Car((Visit(0.5, 4.25, 10.0, 8.0),), hours=0.5, min_kw=3.0)


@pytest.mark.parametrize(
    ("step", "charged_kwh", "offered_kw", "expected"),
    [
        (0, 0.0, 99, (4.0, 2.0, 0.0)),  # It is there for half of the step.
        (1, 2.0, 2.9, (0.0, 2.0, 0.0)),  # Less than its floor is nothing.
        (2, 9.5, 99, (1.0, 10.0, 0.0)),  # Except to finish.
        (4, 7.0, 99, (2.0, 0.0, 2.0)),  # It leaves short.
        (5, 0.0, 99, (0.0, 0.0, 0.0)),
    ],
)
def test_a_car_takes_what_its_stay_its_floor_and_its_need_allow(
    step, charged_kwh, offered_kw, expected
):
    assert CAR.step(charged_kwh, [offered_kw], Now(step, 0.5, 0.0)) == pytest.approx(expected)


def test_it_needs_now_what_the_rest_of_its_stay_cannot_give():
    needed = [CAR.room(charged_kwh, Now(3, 0.5, 0.0)).needed for charged_kwh in (9, 8.9, 6)]
    assert needed == pytest.approx([0, 2.2, 6])
