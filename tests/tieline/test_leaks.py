"""Secrets and a home's records reach nobody unasked."""

import stat
from contextlib import closing

import pytest
import yaml
from aiohttp.test_utils import TestClient, TestServer

from agents.devices.drivers.car.stay import Stay, save_stay
from agents.devices.file.device_file import read_device_file
from agents.ledger import LedgerFiles
from agents.sites.past import PastFile
from tests.support import processes
from tests.support.grids import small, write_scenario
from tieline import InputError
from tieline.cli.homes import device_options
from tieline.live.server import application

MQTT = 'kind = "mqtt"\ngrid_power = { topic = "grid", unit = "W" }\n'
LOGIN = 'username = "home"\npassword_file = "secret"\n'
HASS = 'kind = "home-assistant"\ntoken_file = "secret"\ngrid_power.entity = "sensor.grid"\n'
CHARGER = 'car = { kind = "ocpp", id = "box", password_file = "secret", max_kw = 11, energy_kwh = 9'


def device_file(folder, text):
    path = folder / "device.toml"
    path.write_text(f"format = 1\n{text}\n")
    return path


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (MQTT + LOGIN + 'broker = "HOST"', "broker's password"),
        (HASS + 'url = "http://HOST:8123"', "administrator's token"),
        (MQTT + 'broker = "localhost"\n' + CHARGER + ', listen = "HOST:9000" }', "charger's"),
    ],
)
def test_a_secret_leaves_loopback_in_the_clear_only_if_the_file_says_so(tmp_path, text, secret):
    far = text.replace("HOST", "hub.invalid")
    with pytest.raises(InputError, match=f"{secret}.*plaintext = true"):
        read_device_file(device_file(tmp_path, far)).require_privacy()
    for allowed in (f"plaintext = true\n{far}", text.replace("HOST", "127.0.0.1")):
        read_device_file(device_file(tmp_path, allowed)).require_privacy()


@pytest.mark.parametrize(
    "text",
    [
        MQTT + 'broker = "hub.invalid"',
        MQTT + LOGIN + 'broker = "hub.invalid"\ntls = true',
        HASS + 'url = "https://hub.invalid"',
    ],
)
def test_tls_or_the_lack_of_a_secret_needs_no_such_word(tmp_path, text):
    assert read_device_file(device_file(tmp_path, text)).require_privacy() is None


def test_the_owners_page_takes_its_token_only_on_loopback(tmp_path):
    path = device_file(tmp_path, MQTT + 'broker = "localhost"')
    with pytest.raises(InputError, match=r"page's token.*plaintext = true"):
        device_options(path, False, "0.0.0.0:8060")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("folder_mode", "mode"), [(0o755, 0o600), (0o2770, 0o640)])
def test_a_homes_records_are_its_own(tmp_path, folder_mode, mode):
    tmp_path.chmod(folder_mode)
    (tmp_path / "home.past").touch(0o644)  # As an earlier release left it.
    scenario = small()
    with (
        closing(LedgerFiles(tmp_path / "home.csv", scenario.homes[:1], scenario.settings("admm"))),
        closing(PastFile(tmp_path / "home.past", 900)),
    ):
        save_stay(Stay(), tmp_path / "home.stay")
    found = {path.suffix: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert found == dict.fromkeys((".csv", ".plan", ".past", ".stay"), mode)


@pytest.mark.parametrize(
    ("privacy", "said"),
    [("none", "will see each of its homes' readings"), ("sums", "only the sums")],
)
def test_deploy_says_who_sees_readings_and_no_households_share_a_folder(tmp_path, privacy, said):
    street = {"microgrid": [{"name": "street", "households": 8}], "line": []}
    path = write_scenario(tmp_path, network={"privacy": privacy}, **street)
    out = tmp_path / "grid"
    assert (
        said in processes.tieline("deploy", path, "--out", out, "--container-per-household").stdout
    )
    services = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]
    folders = {
        name: [mount.split(":")[0] for mount in service["volumes"] if ".json" not in mount]
        for name, service in services.items()
    }
    assert folders.pop("operator") == ["./results"] + ["./homes"] * (privacy == "none")
    assert folders.pop("central-entity-1") == []
    assert folders == {name: [f"./homes/{name}"] for name in folders}
    assert len(folders) == 8


def test_the_projects_households_share_no_volume():
    services = yaml.safe_load((processes.ROOT / "docker-compose.yml").read_text())["services"]
    named = [
        mount.rpartition(":/")[0]
        for name, service in services.items()
        for mount in service["volumes"]
        if name.startswith("households") and ":" in mount
    ]
    assert len(set(named)) == len(named) == 8


@pytest.mark.parametrize(
    ("listens_at", "name", "status"),
    [
        ("127.0.0.1", "localhost:8050", 200),
        ("127.0.0.1", "[::1]:8050", 200),
        ("127.0.0.1", "other.example:8050", 403),
        ("0.0.0.0", "192.0.2.7", 200),
        ("0.0.0.0", "127.0.0.1.other.example", 403),
        ("Grid.Example", "grid.example:8050", 200),
    ],
)
async def test_the_operators_page_answers_only_to_its_names(tmp_path, listens_at, name, status):
    async with TestClient(TestServer(application(tmp_path, listens_at))) as client:
        for path in ("/", "/status.json", "/metrics"):
            assert (await client.get(path, headers={"Host": name})).status == status
