"""The manual agrees with the product."""

import re
import shutil
import zipfile
from datetime import datetime, timedelta

import pytest

import tieline
from grid_operator.records.table_files import COLUMNS
from gridmodel.links import PROFILES
from gridmodel.settings import Control, Learning, NetworkTable, Time
from tests.support import tables as t
from tests.support.processes import ROOT
from tests.support.streets import feeder_street, random_street
from tieline.inputs.batteries import Batteries, ConnectionTable
from tieline.inputs.cars import Cars
from tieline.inputs.scenario_file import Heat, SharedLimits
from tieline.inputs.tables.options import Data
from tieline.inputs.tariffs import Dynamic, OtherTariff

PAGES = {path.stem: path for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))}


@pytest.mark.parametrize("name", sorted(PAGES))
def test_every_link_leads_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_setting_is_documented():
    text = "".join(PAGES[name].read_text() for name in ("scenarios", "meter-data", "surrogates"))
    tables = Time, Data, Batteries, ConnectionTable, Control, NetworkTable, Learning
    assert not [key for table in tables for key in table.model_fields if f"`{key}`" not in text]


def test_the_tables_and_results_of_bills_are_documented(tmp_path):
    page = PAGES["bills"].read_text() + PAGES["price-files"].read_text()
    fields = [each for table in (OtherTariff, Dynamic, Cars) for each in table.model_fields.items()]
    keys = [field.alias or name for name, field in fields]
    keys += [*SharedLimits.model_fields, *set(Heat.model_fields) - set(Data.model_fields)]
    results = tieline.run(random_street(0, steps=8).load(tmp_path), "none", transport="memory")
    usual = tieline.run(steps=1, mode="none", transport="memory")
    keys += set(results.summary) - set(usual.summary)
    assert not [key for key in keys if f"`{key}`" not in page]
    for table, known in (("bills", 0), ("accounts", 0), ("households", usual.households.shape[1])):
        row = re.search(rf"^\| `{table}.csv` \|(.*)", page, re.MULTILINE)[1]
        assert re.findall(r"`(\w+)`", row) == list(getattr(results, table).columns[known:])


def test_the_tables_of_a_power_flow_are_documented(tmp_path):
    results = tieline.run(feeder_street(tmp_path), "none", transport="memory", steps=2)
    page = PAGES["networks"].read_text()
    for table in ("powerflow", "buses", "cables"):
        row = re.search(rf"^\| `{table}.csv` \|(.*)", page, re.MULTILINE)[1]
        columns = {name.removeprefix("no_control_") for name in getattr(results, table).columns}
        assert set(re.findall(r"`(\w+)`", row)) - {"no_control_"} == columns


def test_the_link_profiles_are_as_documented():
    for name, link in PROFILES.items():
        figures = [f"{x:,.10g}" for x in (link.delay_ms, link.jitter_ms, link.rate_kbps, link.loss)]
        row = " | ".join([*figures, "yes" if link.shared else "no"])
        assert re.search(rf"`{name}`.* {re.escape(row)} ", PAGES["links"].read_text())


def test_the_python_example_runs_and_its_results_are_as_documented():
    page, names = PAGES["results"].read_text(), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    for table in (*COLUMNS, "households"):
        row = re.search(rf"^\| `{table}.csv` \|(.*)", page, re.MULTILINE)[1]
        assert re.findall(r"`(\w+)`", row) == list(getattr(names["results"], table).columns)
    assert not [key for key in names["results"].summary if f"`{key}`" not in page]


def test_the_ausgrid_example_runs_on_a_zip_in_which_a_home_lacks_the_day(tmp_path):
    days = [
        (home, category, datetime(2013, 1, 20) + timedelta(day), abs(kw[:48]) / 4)
        for home in range(1, 82)
        for day in range(3)
        for category, kw in (("GC", t.KW[home % 3]), ("GG", t.KW[day] / 2))
        if (home, day) != (2, 1)
    ]
    with zipfile.ZipFile(tmp_path / "ausgrid.zip", "w") as archive:
        archive.writestr("2012-2013 Solar home electricity data v2.csv", t.text(t.ausgrid(days)))
        archive.writestr("Notes.pdf", "%PDF")
    path = shutil.copy(ROOT / "examples/ausgrid.toml", tmp_path)
    homes = tieline.run(path, transport="memory", steps=2).households
    assert set(homes["household"]) == {str(home) for home in range(1, 82)} - {"2"}
    assert homes["time"][0] == "2013-01-21T00:00:00+11:00"
