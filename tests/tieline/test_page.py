"""The page, the metrics and the health check of a run that is under way."""

import json
import re
import socket
from contextlib import ExitStack, suppress

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.browser import get, watched
from tests.support.grids import write_scenario
from tests.support.processes import is_gone, nodes_of, steps_written, tieline, wait_for
from tieline.launch.local.processes import free_addresses

pytestmark = pytest.mark.slow
NAME = 'a"<img src=x onerror=alert(1)>\\'


@pytest.fixture
def watch(tmp_path, start):
    path = write_scenario(
        tmp_path,
        time={"steps": "forever"},
        network={"pace_seconds": 0.3, "timeout_seconds": 1},
        microgrid=[
            {"name": NAME, "households": 3, "import_limit_kw": 2},
            {"name": "south", "households": 2},
        ],
        line=[{"between": [NAME, "south"], "efficiency": 0.9}],
    )
    with free_addresses(1) as (address,):
        out, port = tmp_path / "out", address.rpartition(":")[2]
        run = start("run", path, "--mode", "broadcast", "--out", out, "--serve", port)
        run.says(f"http://{address}/")
        wait_for(lambda: steps_written(out) > 2, "some steps")
        yield run, f"http://{address}", out


def test_chromium_sees_the_page_change_and_names_stay_text(watch, tmp_path):
    _, url, _ = watch
    with watched(url, tmp_path) as page:
        steps = set()
        wait_for(lambda: steps.update(re.findall(r"Step (\d+)", page.text())) or len(steps) > 2)
        assert NAME in page.text()
        assert page.evaluate("document.querySelectorAll('path.limit').length") == 1
        assert page.evaluate("document.images.length") == 0
        assert not page.errors


def test_prometheus_reads_the_metrics_and_the_supervisor_sees_a_stall(watch):
    run, url, out = watch
    pids = {node["name"]: node["pid"] for node in nodes_of(out)}

    def samples():
        families = text_string_to_metric_families(get(f"{url}/metrics")[1])
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    assert samples()["tieline_import_limit_kw", NAME] == 2
    psutil.Process(pids["home-05"]).kill()
    wait_for(lambda: samples()["tieline_homes_heard", "south"] == 1, "a missing home")
    wait_for(lambda: get(f"{url}/healthz")[0] == 200, "health")
    psutil.Process(pids["operator"]).suspend()
    wait_for(lambda: get(f"{url}/healthz")[0] == 503, "a stall")
    assert samples()["tieline_steps_total",] == steps_written(out)
    summary = json.loads((out / "summary.json").read_text())
    assert samples()["tieline_wire_bytes_total",] == summary["wire_bytes"]
    children = psutil.Process(run.process.pid).children()
    run.process.kill()
    wait_for(lambda: all(is_gone(child.pid) for child in children), "the server to go")


def test_no_browser_can_hold_up_a_step_or_change_anything(watch):
    run, url, out = watch
    assert get(url, data=b"x")[0] == 405
    assert get(f"{url}/../summary.json")[0] == 404
    port = int(url.rpartition(":")[2])
    assert (
        "in use"
        in tieline("run", "--mode=none", f"--out={out}2", f"--serve={port}", status=2).stderr
    )
    with ExitStack() as clients:
        for text in (
            b"GET / HT",
            b"\xff" * 999,
            b"GET /page.js HTTP/1.1\r\nHost: a\r\n\r\n" * 999,
        ) * 9:
            with suppress(ConnectionError):
                clients.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(text)
        assert get(f"{url}/status.json")[0] == 200
        (server,) = [
            c for c in psutil.Process(run.process.pid).children() if "live" in c.cmdline()[3]
        ]
        server.suspend()
        before = steps_written(out)
        wait_for(lambda: steps_written(out) > before + 5, "steps beside a frozen server")
    run.process.terminate()
    run.ends(130)
