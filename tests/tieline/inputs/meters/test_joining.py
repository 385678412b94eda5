"""Readings of one home that come in several files, or more than once."""

from datetime import date

import numpy as np
import pytest

import tieline
from tests.support import tables as t
from tieline.inputs.meters.readings import read_meters
from tieline.inputs.tables.clock import NEVER
from tieline.inputs.tables.options import Data
from tieline.inputs.tables.series import each_once


def in_two_files(folder, earlier, later):
    header = t.wide()[0]
    t.save(folder / "b.csv", [header, *earlier])
    t.save(folder / "a.csv", [header, *later])
    return read_meters(Data(path="*.csv", unit="kW"), folder)


def test_files_may_overlap_and_come_in_any_order(tmp_path):
    rows = t.wide()[1:]
    t.assert_is_the_table(in_two_files(tmp_path, rows[:60], rows[40:]))


def test_files_that_disagree_are_refused_with_the_time(tmp_path):
    rows = t.wide()[1:]
    with pytest.raises(tieline.InputError, match="two different readings for 2013-05-20T20:00"):
        in_two_files(tmp_path, rows[:60], [[rows[40][0], 9, 9, 9], *rows[41:]])


@pytest.mark.parametrize("seed", range(20))
def test_each_instant_keeps_its_first_known_value_and_clashes_are_found(seed):
    random = np.random.default_rng(seed)
    instants = random.choice([NEVER, *range(8)], 12)
    values = random.choice([np.nan, 1.0, 1.0, 1.0, 2.0], 12)
    known = {at: values[(instants == at) & ~np.isnan(values)] for at in set(instants) - {NEVER}}
    kept, clashes = each_once(instants, values)
    assert instants[kept].tolist() == sorted(known)
    np.testing.assert_equal(values[kept], [[*known[at], np.nan][0] for at in sorted(known)])
    assert set(instants[clashes].ravel()) == {at for at in known if len(set(known[at])) > 1}


def test_an_ausgrid_file_may_end_with_a_remark_but_has_no_other_categories(tmp_path):
    rows = t.ausgrid([(1, "GC", date(2012, 7, 20), [0.5] * 48)])
    assert t.powers(t.read(tmp_path, [*rows, ["The end"]]))["1"].tolist() == [1.0] * 48
    with pytest.raises(tieline.InputError, match="line 4: the category is not"):
        t.read(tmp_path, [*rows, [*rows[-1][:3], "XY", *rows[-1][4:]]])
