"""The files that `deploy` writes are ones that Docker accepts."""

import re
from ipaddress import ip_network
from itertools import combinations

import pytest
import yaml

from tests.support import stand_in
from tests.support.grids import small
from tests.support.processes import ROOT
from tieline import InputError
from tieline.deploy.files import write_deployment
from tieline.launch.progress import silently


def deployed(out, scenario, each=False, subnet=None):
    _, obstacle = write_deployment(
        scenario, "admm", out, {}, None, True, each, False, silently, subnet
    )
    files = {path.stem: yaml.safe_load(path.read_text()) for path in out.glob("*.yml")}
    return files, obstacle


def grid_of(*sizes):
    microgrids = [{"name": f"m{n}", "households": size} for n, size in enumerate(sizes)]
    return small(microgrid=microgrids, line=[])


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[1] * 40, [300, 2]], ids=["41 networks", "301 services"])
def test_a_large_grid_gets_subnets_that_are_apart_and_large_enough(tmp_path, sizes):
    for file in deployed(tmp_path, grid_of(*sizes), each=True)[0].values():
        subnets = {
            name: ip_network(each["ipam"]["config"][0]["subnet"])
            for name, each in file["networks"].items()
        }
        assert not any(a.overlaps(b) for a, b in combinations(subnets.values(), 2))
        for name, subnet in subnets.items():
            members = sum(name in service["networks"] for service in file["services"].values())
            assert subnet.num_addresses >= members + 4


@pytest.mark.parametrize(
    ("sizes", "subnet", "mend"),
    [([1100], None, "--container-per"), ([3], "10.0.0.0/29", "prefix"), ([3], "x", "like 10")],
)
def test_what_docker_cannot_hold_is_refused_before_anything_is_written(
    tmp_path, sizes, subnet, mend
):
    with pytest.raises(InputError, match=mend):
        deployed(tmp_path, grid_of(*sizes), each=True, subnet=subnet)
    assert not list(tmp_path.iterdir())


def test_a_bundle_too_large_for_a_secret_leaves_the_stack_file_out(tmp_path):
    scenario = grid_of(1).replace(time={"steps": 60_000, "step_minutes": 1})
    files, obstacle = deployed(tmp_path, scenario)
    assert list(files) == ["docker-compose"]
    assert "--steps" in obstacle


def test_stacks_share_no_secret_and_each_service_gets_its_own_bundles(tmp_path):
    (first, _), (second, _) = (deployed(tmp_path / name, small()) for name in "ab")
    stack = first["stack"]
    assert not set(stack["secrets"]) & set(second["stack"]["secrets"])
    for service in stack["services"].values():
        paths = [f"/run/secrets/{secret['target']}" for secret in service["secrets"]]
        assert paths == [word for word in service["command"] if word.endswith(".json")]
        for secret in service["secrets"]:
            assert stack["secrets"][secret["source"]]["file"] == f"./{secret['target']}"
        assert service["deploy"]["restart_policy"]["condition"] == "on-failure"


def test_every_node_restarts_and_the_image_has_the_python_of_the_tests(tmp_path):
    own = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    del own["services"]["setup"]
    for file in (own, deployed(tmp_path, small())[0]["docker-compose"]):
        assert all(each["restart"].startswith("on-failure") for each in file["services"].values())
    texts = (ROOT / "Dockerfile").read_text() + (ROOT / "docker-compose.yml").read_text()
    assert set(re.findall(r"python:[\w.-]+", texts)) == {stand_in.OFFICIAL}


def test_homes_with_devices_can_reach_a_central_entity_in_compose(deploy):
    north = {"name": "north", "households": ["real", "quiet"], "passive": ["quiet"]}
    grid = deploy(
        mode="broadcast",
        time={"clock": "wall"},
        control={"forecast": "adaptive"},
        microgrid=[north, {"name": "south", "households": 2}],
    )
    file = yaml.safe_load((grid.folder / "docker-compose.yml").read_text())
    opened, closed = (file["services"][f"central-entity-{number}"] for number in (1, 2))
    assert opened["ports"] == [f"{grid.hosts['north']}:7100"]
    assert "./meter-1:/meter:ro" in opened["volumes"]
    assert not all(file["networks"][name]["internal"] for name in opened["networks"])
    assert all(file["networks"][name]["internal"] for name in closed["networks"])
    assert "ports" not in closed
