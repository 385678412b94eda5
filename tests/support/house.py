"""A house with a battery, a charger, a heat pump and panels. It shares no code with Tieline.

`controls` has what was last written to it. The file `house.json` in its folder changes its
`state`, and each tick is a line of `house.jsonl`. Run as a program, it speaks MQTT.
"""

import json
import sys
import time
from pathlib import Path

TICK = 0.1
PRICE_SECONDS = 20  # Prices are low for half of so long, and high for the other half.
LEFT_ALONE = {"mode": "auto", "battery_w": 0.0, "amps": 6.0, "sg": "2", "limit": 100.0}


def prices(now, low=0.05, high=0.6):
    first = int(now // PRICE_SECONDS * PRICE_SECONDS)
    starts = range(first, first + 6 * PRICE_SECONDS, PRICE_SECONDS // 2)
    return [(start, high if start % PRICE_SECONDS else low) for start in starts]


class House:
    def __init__(self, folder, now=time.time):
        self._now = now
        self.controls = dict(LEFT_ALONE)
        self.state = {"load_kw": 1.0, "sun_kw": 0.0, "plugged": False, "phases": 3}
        self.state |= {"frozen": False, "charger_obeys": True, "battery_sign": 1, "garbled": {}}
        self._folder = folder
        self._before = now()
        self._kwh = 0.01
        self._car_kwh = 0.0

    def tick(self):
        """Moves on, and returns the readings in W and per cent."""
        now = self._now()
        hours = (now - self._before) / 3600
        self._before = now
        if (path := self._folder / "house.json").exists():
            self.state |= json.loads(path.read_text())
        state, controls = self.state, self.controls
        amps = float(controls["amps"]) if state["charger_obeys"] else 16
        car_kw = 0.23 * state["phases"] * amps * (state["plugged"] and amps >= 6)
        heat_kw = {"1": 0.0, "2": 0.8, "3": 2.0}[controls["sg"]]
        sun_kw = min(state["sun_kw"], 6 * float(controls["limit"]) / 100)
        battery_kw = float(controls["battery_w"]) / 1000 * (controls["mode"] == "manual")
        battery_kw *= state["battery_sign"]
        self._kwh = min(max(self._kwh + battery_kw * hours, 0.0), 0.02)
        self._car_kwh += car_kw * hours
        grid_kw = state["load_kw"] + car_kw + heat_kw + battery_kw - sun_kw
        powers = {
            "grid": grid_kw,
            "battery": battery_kw,
            "car": car_kw,
            "heat": heat_kw,
            "sun": sun_kw,
        }
        row = {"time": now, "kwh": self._kwh, "car_kwh": self._car_kwh, **powers, **controls}
        with (self._folder / "house.jsonl").open("a") as log:
            log.write(json.dumps(row) + "\n")
        readings = {name: round(1000 * kw) for name, kw in powers.items()}
        readings |= {
            "soc": round(5000 * self._kwh, 2),
            "plugged": "on" if state["plugged"] else "off",
        }
        return {} if state["frozen"] else readings | state["garbled"]


def speak_mqtt(port, folder, prefix):
    from paho.mqtt.client import CallbackAPIVersion, Client

    house = House(folder)

    def on_message(_, __, message):
        house.controls[message.topic.rpartition("/")[2]] = message.payload.decode()

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set("home", "s3cret-word")
    client.on_connect = lambda *_: client.subscribe(f"{prefix}/set/+")
    client.on_message = on_message
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    while True:
        time.sleep(TICK)
        if readings := house.tick():
            client.publish(f"{prefix}/state", json.dumps(readings))


if __name__ == "__main__":
    speak_mqtt(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
