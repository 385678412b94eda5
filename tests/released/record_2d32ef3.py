"""Made the files in stored_2d32ef3/, which are never made again. It needs that release's own code:

PYTHONPATH=<a checkout of the release> python tests/released/record_2d32ef3.py <an empty folder>
"""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from surface import surface
from tapping import tapped_links

import tieline
from protocol.mask_keys import MaskKeys
from protocol.masks import Masks
from tieline.live.metrics import exposition
from tieline.live.server import application
from tieline.live.status import read_status
from tieline.simulation.clock import VirtualLoop

RELEASE = Path(tieline.__file__).parents[1]
COMMON = """format = 1
data = { path = "homes.csv", unit = "kW" }
batteries = { model = "datasheet", capacity_kwh = 2, min_soc_kwh = 0.2, spread = 0.3, seed = 1 }
"""
REPLAY = "time = { start = 2013-05-21T16:00:00, steps = 8, horizon = 4 }\n"
STREET = 'microgrid = [{ name = "street", households = 8, import_limit_kw = 9 }]\n'
SCENARIOS = {
    "limits": REPLAY
    + """control = { forecast = "yesterday", present = "own-meter", max_rounds = 2 }
microgrid = [
    { name = "north", households = 2, import_limit_kw = 2 },
    { name = "south", households = 1 },
]
line = [{ between = ["north", "south"], efficiency = 0.9, capacity_kw = 0.5 }]
""",
    "masked": REPLAY + STREET + 'network = { privacy = "sums" }\n',
    "masked-paced": REPLAY + STREET + 'network = { privacy = "sums", pace_seconds = 1 }\n',
    "live": """time = { clock = "wall", steps = "forever", step_minutes = 720, horizon = 2 }
control = { forecast = "adaptive", present = "own-meter" }
network = { give_up_seconds = 1e6 }
microgrid = [{ name = "street", households = 2, import_limit_kw = 2 }]
""",
}
MODES = ("self-consumption", "central", "broadcast", "envelope")


class StoppedError(Exception):
    pass


def command(*arguments):
    return [sys.executable, "-P", "-m", "tieline", *arguments]


def output_of(*arguments):
    return subprocess.run(command(*arguments), check=True, capture_output=True, text=True).stdout


def write_inputs():
    homes = tieline.load_scenario(time={"steps": 100}).homes[:8]
    times = pd.date_range("2013-05-20", periods=100, freq="30min", name="time")
    readings = {name: home.net_kw[:100] for name, home in zip("abcdefgh", homes, strict=True)}
    pd.DataFrame(readings, times).round(3).to_csv("homes.csv")
    for name, text in SCENARIOS.items():
        Path(f"{name}.toml").write_text(COMMON + text)


def record_results():
    tieline.compare("limits.toml", MODES, out="results", transport="memory")
    tieline.run("masked.toml", "broadcast", out="results/masked", transport="memory")
    for path in Path("results").rglob("*.*"):
        if path.name != "summary.json" and path.parent.name != "broadcast":
            path.unlink()
    folder = Path("results/broadcast")
    status = read_status(folder)
    page = {
        "routes": sorted(
            {route.resource.canonical for route in application(folder).router.routes()}
        ),
        "status": sorted(status),
        "metrics": sorted(set(re.findall(r"^tieline_\w+", exposition(status).decode(), re.M))),
    }
    Path("page.json").write_text(json.dumps(page))


def record_wire():
    wire = {}
    for mode in MODES:
        with tapped_links() as links:
            tieline.run("limits.toml", mode, transport="memory", steps=3)
        wire[mode] = [[(down, frame.hex()) for down, frame in link] for link in links]
    Path("wire.json").write_text(json.dumps(wire))


def record_masks():
    public = output_of("keygen", "a.key").strip()
    output_of(
        "deploy", "masked.toml", "--mode=broadcast", "--out=masked", f"--public-key=a={public}"
    )
    shutil.rmtree("masked/results")
    for path in Path("masked").glob("*.yml"):
        path.unlink()
    bundle = json.loads(Path("masked/household.street.b.json").read_text())
    masks = Masks(MaskKeys(**bundle["masks"]), bundle["fingerprint"], 1024.0)
    salts, numbers = bytes(range(1, 129)), [1.5, -0.25, 1000.0]
    masks.agree(salts)
    words = masks.hide(np.array(numbers), 7, 2)
    known = {
        "salts": salts.hex(),
        "numbers": numbers,
        "serial": 7,
        "round": 2,
        "words": words.hex(),
    }
    Path("masks.json").write_text(json.dumps(known))


def interrupt_masked_run():
    out = Path("interrupted-masked")
    options = "--mode=admm", "--transport=memory", f"--out={out}"
    run = subprocess.Popen(command("run", "masked-paced.toml", *options), start_new_session=True)
    while not (out / "steps.csv").exists() or (out / "steps.csv").read_text().count("\n") < 4:
        time.sleep(0.01)
    time.sleep(0.5)
    os.killpg(run.pid, signal.SIGKILL)


def interrupt_live_run():
    def stop(_, done, __):
        if done >= 7:
            raise StoppedError

    def run_virtually(work):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(work)

    asyncio.run = run_virtually
    with suppress(StoppedError):
        tieline.run("live.toml", "broadcast", transport="memory", out="live", progress=stop)


def record_device_files():
    blocks = re.findall(r"```toml\n(.*?)```", (RELEASE / "docs/live.md").read_text(), re.DOTALL)
    for name, text in zip(("home-assistant", "victron"), blocks[1:], strict=True):
        Path(f"device-{name}.toml").write_text(text)


def record_imported_grid():
    net = pandapower.create_empty_network()
    top = pandapower.create_bus(net, 20)
    near, far = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, top)
    pandapower.create_transformer(net, top, near, "0.25 MVA 20/0.4 kV")
    pandapower.create_line(net, near, far, 0.01, "NAYY 4x150 SE")
    pandapower.create_loads(net, [near, far], [0.01, 0.02])
    pandapower.create_sgen(net, far, 0.0)
    pandapower.create_storage(net, far, 0.0, max_e_mwh=0.9, sn_mva=0.15, soc_percent=0)
    sun = 0.35 * np.clip(np.sin(np.arange(24) * np.pi / 12 - np.pi / 2), 0, None)
    profile = pd.DataFrame({"roof": sun}, pd.date_range("2024-06-01", periods=24, freq="h"))
    ConstControl(net, "sgen", "p_mw", [0], ["roof"], DFData(profile))
    pandapower.to_json(net, "net.json")
    period = "--start=2024-06-01T08:00", "--steps=6", "--horizon=8"
    output_of("import-grid", "net.json", "--out=imported", *period)
    Path("net.json").unlink()
    output_of("run", "imported/scenario.toml", "--mode=broadcast", "--out=flow")
    output_of("powerflow", "flow")
    Path("flow/powerflow.csv").rename("imported/powerflow.csv")
    shutil.rmtree("flow")


os.chdir(sys.argv[1])
write_inputs()
record_results()
record_wire()
record_masks()
record_device_files()
record_imported_grid()
interrupt_masked_run()
interrupt_live_run()
Path("surface.json").write_text(json.dumps(surface(RELEASE)))
