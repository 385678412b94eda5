"""Forecasts of the sun that a service has issued: from a file, a topic, or Open-Meteo."""

import json
from contextlib import contextmanager
from dataclasses import astuple
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import tieline
from agents.devices.feeds.sun import SunFeed
from agents.devices.hubs.interface import Heard
from gridmodel.forecast.issued import BlendedForecaster, Issue, replayed
from gridmodel.forecast.sun_and_heat import SUN, WeatherForecaster
from tests.support.owner import SCENARIO, status
from tests.support.streets import as_toml
from tests.support.virtual_home import MIDNIGHT, VirtualClock, VirtualOwner
from tieline.logs import node_log

DAYS = 16
HOURS = np.arange(24 * DAYS)
CLEAR = np.sin((HOURS % 24 - 5.5) / 12 * np.pi).clip(0)


def weather(seed):
    """Returns the output of panels that a tree shades until 09:00, and the irradiance."""
    irradiance = 900 * CLEAR * np.random.default_rng(seed).uniform(0.1, 1, DAYS).repeat(24)
    return irradiance / 200 * np.where(HOURS % 24 < 9, 0.3, 1.0), irradiance


def day_ahead_error(sun_kw, said):
    issues = [Issue(first, first, said[first : first + 48]) for first in HOURS[::24].tolist()]
    blend = BlendedForecaster(WeatherForecaster(3600, SUN), replayed(issues, 3600, 0), 3600, 24)
    errors, problems = [], []
    for step, kw in enumerate(sun_kw):
        if step >= 24 * 8 and not step % 24:
            errors.append(abs(blend.forecast(step, 24) - sun_kw[step : step + 24]).sum())
            problems.append(blend.problem)
        blend.learn(step, kw)
    return sum(errors) / sun_kw[24 * 8 :].sum(), problems


def test_a_good_forecast_is_used_and_a_useless_one_does_little_harm():
    ratios = []
    for seed in range(6):
        sun_kw, irradiance = weather(seed)
        own, _ = day_ahead_error(sun_kw, np.full(len(HOURS), np.nan))
        good, problems = day_ahead_error(sun_kw, irradiance)
        assert good < own / 3
        assert not any(problems)
        ratios.append(day_ahead_error(sun_kw, weather(seed + 10)[1])[0] / own)
    assert np.mean(ratios) < 1.15


@pytest.mark.parametrize(
    "spoil", [lambda x: 1000 * x, lambda x: -x, lambda x: 0 * x, lambda x: np.roll(x, 9)]
)
def test_an_absurd_forecast_gives_way_to_the_homes_own(spoil):
    sun_kw, irradiance = weather(0)
    said = np.append(irradiance[: 24 * 8], spoil(irradiance[24 * 8 :]))
    error, problems = day_ahead_error(sun_kw, said)
    assert set(problems) == {"is absurd"}
    assert error == day_ahead_error(sun_kw, np.full(len(HOURS), np.nan))[0]


def street(folder, said, **control):
    """Two homes, whose forecasts are issued every six hours. `said` takes that hour."""
    sun_kw, _ = weather(0)
    times = pd.date_range("2024-05-01", periods=len(HOURS), freq="h", name="time")
    pd.DataFrame({"a": sun_kw, "b": sun_kw / 2}, times).to_csv(folder / "sun.csv")
    pd.DataFrame({"a": 0.8 - sun_kw, "b": 0.5 - sun_kw / 2}, times).to_csv(folder / "net.csv")
    rows = (
        pd.DataFrame({"issued": times[at], "time": times[at:][:36], "ghi": said(at)[at:][:36]})
        for at in HOURS[::6]
    )
    pd.concat(rows).to_csv(folder / "issued.csv", index=False)
    tables = {
        "format": 1,
        "time": {"start": "2024-05-11T00:00:00", "steps": 96, "step_minutes": 60},
        "control": control,
        "data": {"path": "net.csv", "unit": "kW"},
        "solar": {"path": "sun.csv", "unit": "kW", "forecast": "issued.csv"},
        "batteries": {"capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 3},
        "tariff": {"import": {"00:00": 0.15, "05:00": 0.35}, "export": 0.02},
        "microgrid": [{"name": "street", "households": 2}],
    }
    path = folder / "scenario.toml"
    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in tables.items()))
    return tieline.load_scenario(path)


def ran(scenario, **options):
    return tieline.run(scenario, "broadcast", **{"transport": "memory"} | options)


@pytest.mark.parametrize("present", ["own-meter", "measured"])
def test_no_control_depends_on_a_forecast_before_it_is_issued(tmp_path, present):
    true, other = weather(0)[1], weather(1)[1]
    changed_at = 24 * 12

    def demands(said):
        homes = ran(street(tmp_path, said, present=present), steps=60).households
        return homes.pivot(index="step", columns="household", values="demand_kw").to_numpy()

    usual, changed = (
        demands(lambda at: true),
        demands(lambda at: other if at >= changed_at else true),
    )
    assert (usual[:48] == changed[:48]).all()
    assert not np.allclose(usual[48:], changed[48:], atol=0.05)


def test_a_forecast_lowers_the_bills(tmp_path):
    scenario = street(tmp_path, lambda at: weather(0)[1])
    assert not [note for note in scenario.notes if "issued" in note]
    assert ran(scenario).gain > ran(scenario.replace(solar={"forecast": None})).gain + 0.3


@pytest.mark.slow
def test_processes_get_the_same_forecasts(tmp_path):
    scenario = street(tmp_path, lambda at: weather(0)[1])
    assert ran(scenario, steps=8, transport="tcp").gain == ran(scenario, steps=8).gain


def test_a_file_says_where_it_is_of_no_use(tmp_path):
    said = np.where(HOURS < 24 * 12, weather(0)[1], np.nan)
    said[24 * 11 + 12] = 1e6
    notes = " ".join(street(tmp_path, lambda at: said).notes)
    assert "no forecast in time for 72 of 120 steps" in notes
    assert "absurd values" in notes
    with pytest.raises(tieline.InputError, match="homes that plan for themselves"):
        street(tmp_path, lambda at: said, aim="flat")


def at(hour):
    return datetime.fromtimestamp(MIDNIGHT + 3600 * hour, UTC).isoformat()


@pytest.mark.parametrize(
    "content",
    [
        {"result": {"watts": {at(10)[:19]: 0, at(11)[:19]: 2000, at(12)[:19]: 4000}}},
        {"wh_hours": {at(10): 0, at(11): 1000, at(12): 3000}},
        {
            "detailedForecast": [
                {"period_start": at(n), "pv_estimate": 2 * n - 19} for n in (10, 11)
            ]
        },
        {"forecasts": [{"period_end": at(n), "pv_estimate": 2 * n - 21} for n in (11, 12)]},
        {"hourly": {"time": [at(11), at(12), at(13)], "shortwave_radiation": [200, 600, None]}},
    ],
)
def test_each_services_form_gives_the_same_hours(content):
    feed = SunFeed("sun", 5.0, 3600, UTC, VirtualClock(), node_log("test", "home"))
    feed.hear(Heard("sun", json.dumps(content).encode()))
    found = feed.in_slots(int(MIDNIGHT // 3600) + 9, 3)
    assert found == pytest.approx([1, 3, np.nan], nan_ok=True)


@contextmanager
def open_meteo(irradiance, queries):
    """Answers as Open-Meteo's docs have it: each value is the mean of the hour before its time."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            queries.append(query := parse_qs(urlsplit(self.path).query))
            hours = range(24 * int(query["forecast_days"][0]))
            assert query["timeformat"] == ["unixtime"]
            hourly = {"time": [MIDNIGHT + 3600 * hour for hour in hours]}
            hourly[query["hourly"][0]] = [irradiance[0] * CLEAR[hour - 1] for hour in hours]
            self.send_response(200 if irradiance[0] else 503)
            self.end_headers()
            self.wfile.write(json.dumps({"hourly_units": {}, "hourly": hourly}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = Thread(target=server.serve_forever, args=(0.05,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/v1/forecast"
        finally:
            server.shutdown()
            thread.join()


@pytest.mark.parametrize(
    ("irradiance", "problem"), [(400, None), (0, "cannot be fetched"), (9e4, "absurd")]
)
def test_a_home_plans_by_open_meteo_or_says_why_not(tmp_path, page, irradiance, problem):
    queries = []
    with open_meteo([irradiance], queries) as url:
        solar = (
            '[solar]\nmax_kw = 6\npower = {{ topic = "mine/state", json = "sun", unit = "W" }}\n'
            f'forecast = {{{{ latitude = 52.5201, longitude = 13.4, url = "{url}" }}}}\n'
        )
        owner = VirtualOwner(tmp_path / "mine", solar)
        owner.scenario.write_text(SCENARIO.replace("0.03333333333\nhorizon = 20", "60"))
        past = [
            {"begins": MIDNIGHT + 3600 * hour, "format": 2}
            | {"series": {"load": 1, "sun": 2.5 * CLEAR[hour], "sun_said": 5 * CLEAR[hour]}}
            for hour in range(-72, 0)
        ]
        (owner.folder / "results/home").mkdir(parents=True)
        lines = "".join(json.dumps(row) + "\n" for row in past)
        (owner.folder / "results/home/home.past").write_text(lines)
        owner.run(page)
        found = status(page)
        owner.stop()
    assert queries[0]["latitude"] == ["52.52"]
    expected_kw = 2.5 if problem else 0.5 * 6 * 0.4
    assert found["plan"]["series"]["sun_kw"][11] == pytest.approx(expected_kw, abs=0.25)
    assert [problem in each for each in found["problems"]] == [True] * bool(problem)


def test_further_columns_change_nothing_unless_the_sun_is_in_doubt(tmp_path):
    street(tmp_path, lambda at: weather(0)[1])
    plain = pd.read_csv(tmp_path / "issued.csv")

    def issues_with(**columns):
        plain.assign(**columns).to_csv(tmp_path / "issued.csv", index=False)
        issues = tieline.load_scenario(tmp_path / "scenario.toml").homes[0].sun_issues
        return [np.hstack(astuple(issue)).tolist() for issue in issues]

    assert issues_with(remark="checked", temperature=14.5) == issues_with() != []
    with pytest.raises(tieline.InputError, match="2 may be that"):
        issues_with(power=1.0)
    plain = plain.rename(columns={"ghi": "value"})
    for other in ("wind_power", "price_per_kwh"):
        with pytest.raises(tieline.InputError, match="2 may be that"):
            issues_with(**{other: 1.0})
