"""The real Dockerfile and compose files, on a real engine."""

import json
import os
import time
from contextlib import suppress
from uuid import uuid4

import pytest

from tests.support import stand_in
from tests.support.audit import summary, table
from tests.support.browser import get
from tests.support.deployed import Deployed
from tests.support.grids import write_scenario
from tests.support.home import RealHome
from tests.support.processes import copy_of_the_project, sh, steps_written, tieline, wait_for, works
from tests.support.streets import random_street
from tieline import run
from tieline.launch.local.processes import free_addresses

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("docker")]
OWNER = os.getuid() or 1234


def compose_command():
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    for command in (["docker", "compose"], ["docker-compose"]):
        if works(*command, "version"):
            return command
    pytest.skip("Docker has no Compose here")


class Project:
    def __init__(self, folder, **variables):
        self.folder, self.name, self.variables = folder, f"tieline-{uuid4().hex[:8]}", variables
        self._command = [*compose_command(), "--project-name", self.name]

    def __call__(self, *arguments, **variables):
        environment = os.environ | self.variables | variables
        return sh(*self._command, *arguments, cwd=self.folder, env=environment).stdout

    def containers(self):
        found = json.loads(sh("docker", "inspect", *self("ps", "-a", "-q").split()).stdout)
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def up(self, **variables):
        output = self("up", **variables)
        assert {each["State"]["ExitCode"] for each in self.containers().values()} == {0}, output

    def close(self):
        self("down", "--volumes", "--timeout", "1")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    compose_command()
    if not works("docker", "image", "inspect", stand_in.NAME):
        pytest.skip("there is no stand-in base image; `make test` builds it")
    folder = copy_of_the_project(tmp_path_factory.mktemp("docker") / "clone")
    for path in (folder, folder / "docker-compose.yml"):
        os.chown(path, OWNER, OWNER if os.geteuid() == 0 else -1)
    sh(  # With a tag, this stage stays in Docker's cache for the next run of the tests.
        *("docker", "build", "--target=libraries", f"--tag={stand_in.NAME}-libraries"),
        *(f"--build-arg=BASE_IMAGE={stand_in.NAME}", folder),
    )
    image = f"tieline-test-{uuid4().hex[:8]}"
    with free_addresses(1) as (address,):
        variables = {"TIELINE_BASE_IMAGE": stand_in.NAME, "TIELINE_PORT": address.split(":")[1]}
    project = Project(folder, TIELINE_IMAGE=image, **variables)
    try:
        project.up()
        yield project
    finally:
        project.close()
        sh("docker", "rmi", image, check=False)


@pytest.fixture
def image(clone):
    return clone.variables["TIELINE_IMAGE"]


def test_compose_up_equals_a_run_on_one_machine_and_a_second_up_loses_nothing(clone):
    (first,) = (clone.folder / "results").iterdir()
    found, local = summary(first), run(transport="memory")
    assert found["closed_loop_cost"] == pytest.approx(local.cost, rel=1e-9)
    assert found["messages"] == local.summary["messages"]
    assert found["wire_bytes"] >= local.summary["wire_bytes"] + 33 * found["messages"]
    assert (first / "report.html").exists()
    rows = first / "households"
    for path in {first.parent, *first.parent.rglob("*")} - {rows, *rows.iterdir()}:
        assert path.stat().st_uid == OWNER if path.is_dir() else path.stat().st_mode & 0o004
    owners_group = (clone.folder / "docker-compose.yml").stat().st_gid
    assert len(list(rows.iterdir())) == 80
    assert rows.stat().st_mode & 0o777 == 0o770
    for path in rows.iterdir():
        assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (owners_group, 0o640)

    write_scenario(clone.folder)
    clone.up(TIELINE_MODE="admm", TIELINE_SCENARIO="scenario.toml")
    (second,) = set(first.parent.iterdir()) - {first}
    assert (summary(second)["mode"], summary(second)["households"]) == ("admm", 7)
    assert summary(first) == found


def test_compose_runs_a_street_with_bills_in_broadcast(clone):
    street = random_street(1)
    path = street.write(clone.folder / "street", control={"aim": "flat"})
    clone.up(
        TIELINE_SCENARIO="street/scenario.toml", TIELINE_AIM="bills", TIELINE_RESULTS="./bills"
    )
    (out,) = (clone.folder / "bills").iterdir()
    local = run(path, "broadcast", aim="bills", transport="memory")
    assert summary(out)["bill"] == pytest.approx(local.summary["bill"], rel=1e-6)
    assert table(out, "bills")["bill"].tolist() == pytest.approx(local.bills["bill"].tolist())
    assert "One home" in (out / "report.html").read_text()


def test_compose_runs_leases_and_reports_what_the_homes_drew(clone):
    path = random_street(1).write(clone.folder / "leased")
    variables = {"TIELINE_SCENARIO": "leased/scenario.toml", "TIELINE_RESULTS": "./leases"}
    clone.up(TIELINE_MODE="lease", **variables)
    (out,) = (clone.folder / "leases").iterdir()
    drawn_kw = run(path, "lease", transport="memory").microgrids["demand_kw"]
    assert table(out, "microgrids")["demand_kw"].tolist() == pytest.approx(drawn_kw.tolist())


def test_a_deployed_compose_file_keeps_a_central_entitys_leases(tmp_path, image):
    folder = tmp_path / "deployed"
    tieline("deploy", random_street(1).write(tmp_path), "--mode=lease", "--out", folder)
    project = Project(folder, TIELINE_IMAGE=image)
    try:
        project.up()
    finally:
        project.close()
    assert summary(folder / "results")["degraded_steps"] == 0
    assert list(folder.glob("leases/central-entity-1/*.leases"))


def test_compose_serves_the_page_on_loopback_and_prints_its_address(clone):
    url = f"http://127.0.0.1:{clone.variables['TIELINE_PORT']}/"

    def serves():
        time.sleep(0.3)
        with suppress(OSError):
            return get(f"{url}healthz") == (200, "ok\n")

    write_scenario(clone.folder)
    variables = {"TIELINE_SCENARIO": "scenario.toml", "TIELINE_STEPS": "forever"}
    clone("up", "--detach", TIELINE_PACE="1", TIELINE_RESULTS="./watched", **variables)
    try:
        wait_for(serves, "the page")
        assert url in clone("logs", "setup")
        (bound,) = clone.containers()["operator"]["NetworkSettings"]["Ports"]["8050/tcp"]
        assert bound["HostIp"] == "127.0.0.1"
    finally:
        clone("stop", "--timeout", "2")


def test_nodes_are_not_root_and_households_share_a_network_only_with_their_own(clone, image):
    program = "import os, importlib.util as u; print(os.getuid(), u.find_spec('torch'))"
    said = sh(
        "docker", "run", "--rm", "--network=none", "--entrypoint=python3", image, "-c", program
    )
    assert said.stdout.split() == ["10001", "None"]
    containers = clone.containers()
    networks = {name: set(c["NetworkSettings"]["Networks"]) for name, c in containers.items()}
    neighbours = {name for name, own in networks.items() if own & networks["households-1"]}
    assert neighbours == {"households-1", "central-entity-1"}


def test_a_deployed_compose_file_runs_with_a_container_for_each_household(tmp_path, start, image):
    grid = Deployed(tmp_path, start, ["127.0.0.1"] * 3, "--container-per-household")
    project = Project(grid.folder, TIELINE_IMAGE=image)
    try:
        project.up()
        assert len(project.containers()) == 10
    finally:
        project.close()
    grid.assert_as_on_one_machine()


def test_a_deployed_method_takes_its_code_into_the_containers(tmp_path, start, image):
    grid = Deployed(tmp_path, start, ["127.0.0.1"] * 3, mode="examples.over_relaxed:over_relaxed")
    project = Project(grid.folder, TIELINE_IMAGE=image)
    try:
        project.up()
    finally:
        project.close()
    grid.assert_as_on_one_machine()


def test_a_home_outside_reaches_its_central_entity_in_a_container(deploy, start, image, tmp_path):
    grid = deploy(
        mode="broadcast",
        time={"clock": "wall", "steps": 5, "step_minutes": 2 / 60},
        control={"forecast": "adaptive"},
        microgrid=[{"name": "north", "households": ["real"]}, {"name": "south", "households": 2}],
    )
    project = Project(grid.folder, TIELINE_IMAGE=image)
    with free_addresses(1) as (address,):
        house = RealHome(tmp_path / "house", start, address)
        house.start_inverter()
        household = grid.households(grid.bundles("north"), "--device", house.file)
        try:
            project.up()
        finally:
            project.close()
    household.ends()
    assert table(grid.results, "microgrids").query("microgrid == 'north'")["households"].any()


@pytest.fixture
def machines(image):
    """Containers on a private network, which stand for separate machines."""
    network, names = f"tieline-{uuid4().hex[:8]}", []
    sh("docker", "network", "create", "--internal", network)

    def machine(alias, folder):
        names.append(f"{network}-{alias}")
        user = (folder / "results").stat()
        return {
            "program": [
                *("docker", "run", "--name", names[-1], f"--network={network}"),
                *(f"--network-alias={alias}", f"--user={user.st_uid}:{user.st_gid}"),
                *(f"--volume={folder}:{folder}", image),
            ]
        }

    yield network, machine
    sh("docker", "rm", "--force", *names, check=False)
    sh("docker", "network", "rm", network)


def start_households_first(grid, machine):
    nodes = []
    for name in ("north", "south"):
        nodes.append(grid.households(grid.bundles(name), **machine(f"{name}-homes", grid.folder)))
        nodes[-1].says(f"waiting for parent='central entity {name}'")
    nodes += [grid.entity(name, **machine(name, grid.folder)) for name in ("north", "south")]
    return [*nodes, grid.operator(**machine("operator", grid.folder))]


def test_roles_on_separate_machines_give_the_same_result(tmp_path, start, machines):
    grid = Deployed(tmp_path, start, ["operator", "north", "south"])
    nodes = start_households_first(grid, machines[1])
    for node in nodes:
        node.ends()
    assert "encrypted=True" in nodes[-1].log
    grid.assert_as_on_one_machine()


def test_a_link_that_is_cut_and_healed_marks_the_steps_between(tmp_path, start, machines):
    tables = {"time": {"steps": 70}, "network": {"timeout_seconds": 2, "pace_seconds": 0.4}}
    grid, (network, machine) = (
        Deployed(tmp_path, start, ["operator", "north", "south"], **tables),
        machines,
    )
    nodes = start_households_first(grid, machine)
    wait_for(lambda: steps_written(grid.results) >= 2)
    sh("docker", "network", "disconnect", network, f"{network}-south-homes")
    cut = steps_written(grid.results) + 2
    wait_for(lambda: steps_written(grid.results) >= cut + 3)
    sh("docker", "network", "connect", network, f"{network}-south-homes")
    for node in nodes:
        node.ends()
    degraded = table(grid.results, "steps")["degraded"]
    assert degraded[[0, cut, cut + 1, cut + 2, 69]].tolist() == [0, 1, 1, 1, 0]
    grid.assert_every_step_once_and_within_limits()
