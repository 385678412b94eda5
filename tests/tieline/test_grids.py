"""From a pandapower network to a scenario, and from its results back into the network."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support import processes
from tieline.inputs.grids import pandapower_flow
from tieline.inputs.grids.importing import write_scenario

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
SUN = np.clip(np.sin(np.arange(48) * np.pi / 12 - np.pi / 2), 0, None)


@pytest.fixture
def two_streets(tmp_path):
    pp = pytest.importorskip("pandapower")
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    net = pp.create_empty_network()
    pp.create_ext_grid(net, top := pp.create_bus(net, 20))
    pp.create_load(net, top, 1.0)
    for _ in range(2):
        near, far = pp.create_buses(net, 2, 0.4)
        pp.create_transformer(net, top, near, "0.25 MVA 20/0.4 kV")
        pp.create_line(net, near, far, 0.01, "NAYY 4x150 SE")
        pp.create_loads(net, [near, far], [0.01, 0.02])
        pp.create_sgen(net, far, 0.0)
    pp.create_storage(net, 2, 0.0, max_e_mwh=0.9, sn_mva=0.15, soc_percent=0)
    sun = pd.DataFrame({"roof": 0.35 * SUN}, pd.date_range("2024-06-01", periods=48, freq="h"))
    ConstControl(net, "sgen", "p_mw", [0], ["roof"], DFData(sun))
    pp.to_json(net, str(tmp_path / "net.json"))
    return tmp_path / "net.json"


def test_a_users_network_is_imported_controlled_and_checked(tmp_path, two_streets):
    told = write_scenario(str(two_streets), tmp_path / "grid", "2024-06-01T06:00", 10, 12, False)
    assert "- Left out of the scenario: 1 of the table load." in told
    scenario = tieline.load_scenario(tmp_path / "grid/scenario.toml")
    assert scenario.grid.limits.export_kw == (250, 250)
    battery = scenario.microgrids["trafo-0"][1].battery
    assert (battery.capacity_kwh, battery.max_charge_kw, battery.one_way) == (900, 150, True)

    results = tieline.run(scenario, "broadcast", transport="memory")
    assert results.summary["no_control_overload_peak_kw"] == pytest.approx(350 - 30 - 250)
    assert results.summary["overload_kwh"] < 0.01
    ours = results.microgrids.query("microgrid == 'trafo-0'").reset_index()
    for theirs, column in (("", "demand_kw"), ("no_control_", "net_kw")):
        expected = np.maximum(ours[column].abs(), 30) / 2.5
        found = results.powerflow[f"{theirs}transformer_percent"]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=2.5)
    with pytest.raises(tieline.InputError, match=r"holds scenario\.toml already"):
        write_scenario(str(two_streets), tmp_path / "grid", None, None, None, False)


def test_an_imported_grid_has_its_solar_to_curtail_under_bills(tmp_path, two_streets):
    write_scenario(str(two_streets), tmp_path, "2024-06-01T06:00", 10, 12, False)
    flat = tieline.load_scenario(tmp_path / "scenario.toml")
    assert not flat.settings("none").keeps_accounts
    scenario = flat.replace(control={"aim": "bills"}, tariff={"import": 0.3, "export": -0.1})
    assert scenario.homes[1].net_kw.tolist() == flat.homes[1].net_kw.tolist()
    assert max(home.series["sun"].kw.max() for home in scenario.homes if home.series) == 350
    results = tieline.run(scenario, "broadcast", transport="memory")
    assert results.households["demand_kw"].min() > -0.01
    assert results.powerflow["transformer_percent"].max() < 20
    assert results.powerflow["no_control_transformer_percent"].max() > 120


def test_three_commands_keep_simbenchs_rural_transformer_within_its_rating(tmp_path):
    pytest.importorskip("simbench")
    for command in (
        "import-grid 1-LV-rural1--2-sw --out rural --start 2016-05-22T08:00 --steps 24",
        "run rural/scenario.toml --mode broadcast --transport memory --out out",
        "powerflow out",
    ):
        processes.tieline(*command.split(), cwd=tmp_path)
    highest = pd.read_csv(tmp_path / "out/powerflow.csv").max()
    assert highest["transformer_percent"] < 102 < 125 < highest["no_control_transformer_percent"]
    assert "Power flow of broadcast" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("source", "message"),
    [("1-LV-rural1--2-s", "did you mean '1-LV-rural1--2-sw'"), (__file__, "no pandapower network")],
)
def test_what_is_no_grid_is_refused(tmp_path, source, message):
    pytest.importorskip("simbench")
    with pytest.raises(tieline.InputError, match=message):
        write_scenario(source, tmp_path, None, None, None, False)
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(pandapower_flow, "find_spec", lambda name: None)
    with pytest.raises(tieline.InputError, match=r"tieline\[grids\]"):
        write_scenario("1-LV-rural1--2-sw", tmp_path, None, None, None, False)
