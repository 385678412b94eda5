import re
import tomllib

import pytest
import yaml

from agents.devices.file.device_file import read_device_file
from agents.devices.file.places import PowerReading, Rating, Setpoint
from tests.support.home import DEVICE_FILE
from tests.support.processes import ROOT
from tieline import InputError

GOOD = DEVICE_FILE.format(broker="127.0.0.1")

OCPP = '[car]\nkind = "ocpp"\nlisten = "127.0.0.1:9"\nid = "a"\nmax_kw = 11\nenergy_kwh = 9\n'


@pytest.mark.parametrize(
    ("path", "payload", "number"),
    [
        (None, b" 12.5\n", 12.5),
        (None, b'"-3"', -3),
        ("a.1.b", b'{"a": [0, {"b": "7"}]}', 7),
        *((None, bad, None) for bad in (b"", b"unavailable", b"nan", b"-inf", b"1e999", b"\xff")),
        *(("v", bad, None) for bad in (b'{"v": null}', b'{"v": true}', b"[1]", b"3", b"[" * 9999)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_only_a_finite_number_is_a_reading(path, payload, number):
    assert PowerReading(topic="t", unit="W", json=path).number(payload) == number


def test_a_setpoint_is_written_as_the_file_says_and_never_rounded_up():
    assert (
        Setpoint(topic="t", unit="W", json="a.b", sign=-1).payload(1.2349) == '{"a": {"b": -1234}}'
    )
    assert Setpoint(topic="t", unit="kW").payload(-1.2349) == "-1.234"
    assert Setpoint(topic="t", unit="W", sign=-1).payload(0.0) == "0"


@pytest.mark.parametrize(("kw", "amps"), [(6.8, "9"), (6.9, "10"), (4.14, "6"), (11, "16")])
def test_a_current_is_rounded_up_only_to_the_chargers_rating(kw, amps):
    assert Setpoint(topic="t", unit="A").payload(kw, Rating(11, 3)) == amps


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "device format 2"),
        ('"mqtt"', '"modbus"', "kind"),
        ("127.0.0.1", "home:hunter2@127.0.0.1", "only host and port"),
        ('password_file = "password"', 'password = "hunter2"', "password_file"),
        ("home/set", "home/#", "not one topic"),
        ("home/set", "home/grid", "same topic"),
        ("sign = -1", "sign = 2", "1 or -1"),
        ('unit = "%"', "", "charge.unit: is missing"),
        ("stale_seconds = 1", "tls = true\ncheck_hostname = false", "trust any broker"),
        ("[charge]", '[release]\ntopic = "home/soc"\n[charge]', "same topic"),
        ('topic = "home/soc"', 'entity = "sensor.soc"', "give only its topic"),
        ('"mqtt"', '"home-assistant"', "broker is for kind"),
        ("[charge]", "[car]\nmax_kw = 11\nenergy_kwh = 9\n[charge]", "power is missing"),
        ("[charge]", f"{OCPP}[charge]", "no_password = true"),
        ("[charge]", f"{OCPP}no_password = true\ntarget_percent = 80\n[charge]", "either energy"),
        (
            "[charge]",
            2 * f"{OCPP}no_password = true\n".replace("[car]", "[[car]]") + "[charge]",
            "port",
        ),
        ("[charge]", '[prices]\ntopic = "price"\n[charge]', "say what the topic has"),
        ('unit = "W"\njson = "value"', 'unit = "A"', "takes one of W, kW"),
        ("[charge]", '[take_over]\ntopic = "mode"\n[charge]', "no use without release"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause_and_without_the_password(
    tmp_path, old, new, cause
):
    (tmp_path / "device.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match=cause) as error:
        read_device_file(tmp_path / "device.toml")
    assert "hunter2" not in str(error.value)


def test_the_device_files_of_the_manual_are_valid(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/live.md").read_text(), re.DOTALL)
    files = [block for block in blocks if 'kind = "mqtt"' in block]
    for text in files:
        (tmp_path / "device.toml").write_text(text)
        file = read_device_file(tmp_path / "device.toml")
        assert file.release
        assert {"dead_band_w", "min_seconds"} <= file.setpoint.model_fields_set
    assert len(files) == 2


def test_the_guide_plans_a_day_ahead_and_its_automations_lose_nothing():
    guide = (ROOT / "docs/live.md").read_text()
    time = tomllib.loads(re.search(r"```toml\n(.*?)```", guide, re.DOTALL)[1])["time"]
    assert time["step_minutes"] * time["horizon"] == 24 * 60
    readings, setpoint = yaml.safe_load(re.search(r"```yaml\n(.*?)```", guide, re.DOTALL)[1])
    assert "last_reported" in readings["actions"][0]["data"]["payload"]
    assert setpoint["mode"] == "restart", "a queue drops the newest message when it is full"
