"""A network's verdict is pandapower's, its transformer is held, and its file is only data."""

import json
import sys

import pytest

from tests.support import processes
from tests.support.audit import summary
from tests.support.networks import one_home, pandapower
from tests.support.plain import NIGHT, cars, street, written
from tieline import InputError, run
from tieline.inputs.grids.network import read_network
from tieline.simulation.feeders import lanes_file

NETWORK = {"powerflow": {"path": "net.json"}}


def verdict_on(folder, net, kw=100.0):
    pandapower().to_json(net, str(folder / "net.json"))
    scenario = street(folder, {"Bakery": kw}, time={"steps": 2}, **NETWORK)
    return run(scenario, "none", transport="memory").summary["powerflow"]


def with_three_windings(net):
    net.trafo["in_service"] = False
    spare = pandapower().create_bus(net, 0.4)
    ratings = 20, 0.4, 0.4, 0.16, 0.07, 0.07, 4, 4, 4, 1, 1, 1, 0.3, 0.2
    pandapower().create_transformer3w_from_parameters(net, 0, 1, spare, *ratings)


def with_warm_cables(net):
    net.line["temperature_degree_celsius"] = 80.0
    pandapower().set_user_pf_options(net, consider_line_temperature=True)


def with_a_tap_and_no_neutral(net):
    net.trafo[["tap_pos", "tap_neutral"]] = -2, float("nan")


def behind_a_switch_with_an_impedance(net):
    net.load["bus"] = behind = pandapower().create_bus(net, 0.4)
    pandapower().create_switch(net, 2, behind, "b", z_ohm=0.05)


def rated_by_power(net):
    net.ext_grid["vm_pu"] = 0.93
    pandapower().set_user_pf_options(net, trafo_loading="power")


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "change",
    [
        with_three_windings,
        with_warm_cables,
        with_a_tap_and_no_neutral,
        behind_a_switch_with_an_impedance,
        rated_by_power,
    ],
)
def test_the_verdict_is_pandapowers(tmp_path, change):
    net = one_home(metres=400)
    change(net)
    found = verdict_on(tmp_path, net)
    pandapower().runpp(net, numba=False)
    loadings = [*net.res_trafo["loading_percent"].dropna(), *net.res_trafo3w["loading_percent"]]
    assert found["min_voltage_pu"]["value"] == pytest.approx(net.res_bus["vm_pu"].min(), abs=2e-4)
    assert found["transformer_percent"]["value"] == pytest.approx(max(loadings), abs=0.2)


def small_transformer(folder, homes, kva=16):
    text = lanes_file([homes], ohms=0.005)
    (folder / "net.json").write_text(text.replace("0.25,", f"{kva / 1000},"))


@pytest.mark.parametrize("microgrids", [[["a", "b"]], [["a"], ["b"]]])
@pytest.mark.parametrize("limits", [{}, {"cable_percent": 100}])
def test_the_networks_transformer_is_held(tmp_path, microgrids, limits):
    small_transformer(tmp_path, ["a", "b", "neighbour"])
    scenario = street(
        tmp_path,
        {"a": 0.5, "b": 0.5},
        time={"steps": 16},
        control={"present": "measured"},
        cars=cars(tmp_path, ("a", 0, 8, 20, 11), ("b", 0, 8, 20, 11)),
        tariff=NIGHT,
        limits=limits,
        microgrid=[{"name": homes[0], "households": homes} for homes in microgrids],
        **NETWORK,
    )
    found = run(scenario, "broadcast", transport="memory").summary
    assert found["today_overload_kwh"] > 5
    assert found["powerflow"]["transformer_percent"]["value"] <= 102
    assert found["unmet_kwh"] < 0.01


def test_a_microgrid_may_state_another_limit_or_ask_for_none(tmp_path):
    small_transformer(tmp_path, ["a"])
    stated = street(tmp_path, {"a": 1}, 30, **NETWORK)
    assert stated.grid.limits[:2] == ((30,), (16,))
    only_checked = street(tmp_path, powerflow={"path": "net.json", "hold_transformer": False})
    assert only_checked.grid.limits is None


def test_microgrids_that_flatten_share_one_transformer_unless_the_papers_method_is_asked_for(
    tmp_path,
):
    small_transformer(tmp_path, ["a", "b"])
    tables = NETWORK | {"microgrid": [{"name": name, "households": 1} for name in "ab"]}
    assert street(tmp_path, {"a": 1, "b": 1}, **tables).grid.substation
    with pytest.raises(InputError, match="Give each an import_limit_kw"):
        street(tmp_path, {"a": 1, "b": 1}, control={"coordination": "paper"}, **tables)


def test_a_what_if_leaves_the_saved_verdict_unless_it_is_to_overwrite_it(tmp_path):
    (tmp_path / "net.json").write_text(lanes_file([["a"]], ohms=0.5))
    (tmp_path / "strong.json").write_text(lanes_file([["a"]], ohms=0.05))
    out = tmp_path / "out"
    scenario = street(tmp_path, {"a": 30}, time={"steps": 2}, **NETWORK)
    run(scenario, "none", out=out, transport="memory")
    saved = {path: path.read_bytes() for path in out.iterdir()}

    def lowest_pu(folder):
        return summary(folder)["powerflow"]["min_voltage_pu"]["value"]

    processes.tieline("powerflow", out, "--network", tmp_path / "strong.json")
    assert {path: path.read_bytes() for path in saved} == saved
    assert lowest_pu(out) < 0.9 < lowest_pu(out / "what-if-strong")
    processes.tieline("powerflow", out, "--network", tmp_path / "strong.json", "--overwrite")
    assert lowest_pu(out) > 0.9
    assert summary(out)["powerflow_network"].endswith("strong.json")
    assert (out / "what-if-strong" / "households.csv").stat().st_mode & 0o077 == 0


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "saved",
    [
        {"_module": "named_by_a_file", "_class": "Own", "_object": "{}"},
        {"_module": "pandapower.control", "_class": "pd", "_object": "{}"},
        {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": "/another.json"},
    ],
)
def test_a_network_file_has_nothing_imported_or_called(tmp_path, monkeypatch, saved):
    (tmp_path / "named_by_a_file.py").write_text("class Own: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    net = one_home()
    with_three_windings(net)
    content = json.loads(pandapower().to_json(net))
    content["_object"]["extra"] = [saved]
    (tmp_path / "net.json").write_text(json.dumps(content))
    scenario = street(tmp_path, {"Bakery": 1}, time={"steps": 1}, **NETWORK)
    found = run(scenario, "none", transport="memory").summary["powerflow"]
    assert f"names the class '{saved['_module']}" in found["unchecked"]
    assert "named_by_a_file" not in sys.modules


def test_a_huge_or_deeply_nested_network_is_refused(tmp_path):
    path = tmp_path / "net.json"
    with path.open("wb") as file:
        file.truncate(2**29 + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        street(tmp_path, {"a": 1}, **NETWORK)
    content = json.loads(lanes_file([["a"]], ohms=0.1))
    content["line"]["_object"] = "[" * 100_000
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="line is nested deeper"):
        read_network(path)


def test_no_escape_code_in_a_name_reaches_the_terminal(tmp_path):
    text = lanes_file([["a"]], ohms=0.1).replace("at a", r"far\\u001b[2Jend")
    (tmp_path / "net.json").write_text(text)
    path = written(tmp_path, {"a": 5}, time={"steps": 1}, **NETWORK)
    options = "--mode=none", "--transport=memory", f"--out={tmp_path / 'out'}"
    assert "“far [2Jend”" in processes.tieline("run", path, *options).stdout
