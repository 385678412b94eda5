"""A home with a battery inverter, in a process of its own. It shares no code with Tieline.

It has losses, a lag and a watchdog, and logs what it hears and does. A file named `fault` in
its folder makes it report nothing if it says "mute", and no charge if it says "rare charge".
"""

import json
import math
import sys
import time
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

port, folder = int(sys.argv[1]), Path(sys.argv[2])
capacity_kwh, kwh, period = map(float, sys.argv[3:6])
TICK, LAG, WATCHDOG, EFFICIENCY, RATING_KW = 0.05, 0.1, 30, 0.93, 3.0
asked_kw, asked_at, kw = 0.0, 0.0, 0.0
log = (folder / "inverter.jsonl").open("a", buffering=1)


def on_message(client, _, message):
    global asked_kw, asked_at
    asked_kw, asked_at = -json.loads(message.payload)["value"] / 1000, time.time()
    log.write(json.dumps({"time": asked_at, "asked_kw": asked_kw}) + "\n")


client = Client(CallbackAPIVersion.VERSION2)
client.username_pw_set("home", "s3cret-word")
client.on_connect = lambda *_: client.subscribe("home/set")
client.on_message = on_message
client.reconnect_delay_set(0.1, 0.2)
client.connect_async("127.0.0.1", port)
client.loop_start()

before = time.time()
while True:
    time.sleep(TICK)
    now = time.time()
    seconds, before = now - before, now
    kwh += (kw * EFFICIENCY if kw > 0 else kw / EFFICIENCY) * seconds / 3600
    wanted = max(min(asked_kw, RATING_KW), -RATING_KW) if now < asked_at + WATCHDOG else 0.0
    fault = (folder / "fault").read_text() if (folder / "fault").exists() else None
    wanted *= not (kwh <= 0 and wanted < 0) and not (kwh >= capacity_kwh and wanted > 0)
    kw += (wanted - kw) * (1 - math.exp(-seconds / LAG))
    net = 0.6 + 2 * math.sin(2 * math.pi * now / period)
    log.write(json.dumps({"time": now, "net_kw": net, "battery_kw": kw, "kwh": kwh}) + "\n")
    if fault != "mute":
        client.publish("home/grid", f"{1000 * (net + kw):.0f}")
        client.publish("home/battery", json.dumps({"data": {"power": -kw}}))
    if fault not in ("mute", "rare charge"):
        client.publish("home/soc", f"{100 * max(kwh, 0) / capacity_kwh:.2f}")
