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
LEFT_ALONE = {
    "mode": "auto",
    "battery_w": 0.0,
    "amps": 6.0,
    "amps_2": 6.0,
    "sg": "2",
    "limit": 100.0,
}


def prices(now, low=0.05, high=0.6, lasting_seconds=120):
    first = int(now // PRICE_SECONDS * PRICE_SECONDS)
    starts = range(first, first + lasting_seconds, PRICE_SECONDS // 2)
    return [(start, high if start % PRICE_SECONDS else low) for start in starts]


# What a test can switch. Powers are in kW.
USUAL = {
    "load_kw": 1.0,
    "hob_kw": 0.0,  # It goes on and off every ten seconds.
    "sun_kw": 0.0,
    "cloud_kw": 0.0,  # Taken off the sun, in the same rhythm.
    "heat_kw": 0.8,
    "frozen": False,
    "garbled": {},
    "quiet": [],  # These readings are sent only when they change.
    "capacity_kwh": 0.0,
    "battery_sign": 1,
    "own_mode_rests": False,
    "most_charge_kw": 3.0,
    "inverter_kw": 99.0,  # Shared by the battery and the sun.
    "plugged": False,
    "plugged_2": False,
    "charger_obeys": True,
    "phases": 3,
    "most_amps": 16,
    "least_amps": 6,
    "sleeps_after": 1e9,  # In seconds with no current. It wakes at the second offer after that.
    "full_at_kwh": 1e9,
}


class Car:
    def __init__(self):
        self.kwh = self._idle_seconds = self._amps = 0.0
        self._offers_to_wake = 0

    def takes(self, amps, state, seconds):
        if amps and not self._amps:
            self._offers_to_wake = max(self._offers_to_wake - 1, 0)
        self._amps = amps
        self._idle_seconds = 0.0 if amps else self._idle_seconds + seconds
        if self._idle_seconds > state["sleeps_after"]:
            self._offers_to_wake = 2
        if amps < state["least_amps"] or self._offers_to_wake or self.kwh >= state["full_at_kwh"]:
            return 0.0
        kw = 0.23 * state["phases"] * min(amps, state["most_amps"])
        self.kwh += kw * seconds / 3600
        return kw


class House:
    def __init__(self, folder, now=time.time):
        self._now = now
        self.controls = dict(LEFT_ALONE)
        self.state = dict(USUAL)
        self.part_full = 0.5
        self._folder = folder
        self._before = now()
        self._cars = {"": Car(), "_2": Car()}
        self._told = {}

    def tick(self):
        """Moves on, and returns the readings in W and per cent."""
        now = self._now()
        seconds = now - self._before
        self._before = now
        if (path := self._folder / "house.json").exists():
            self.state |= json.loads(path.read_text())
        state, controls = self.state, self.controls
        is_pulse = now % 20 < 10
        powers = {
            "heat": {"1": 0.0, "2": state["heat_kw"], "3": 2.0}[controls["sg"]],
            "sun": min(
                state["sun_kw"] - is_pulse * state["cloud_kw"], 6 * float(controls["limit"]) / 100
            ),
        }
        for number, car in self._cars.items():
            amps = float(controls[f"amps{number}"]) if state["charger_obeys"] else 16
            powers[f"car{number}"] = state[f"plugged{number}"] and car.takes(amps, state, seconds)
        home_kw = state["load_kw"] + is_pulse * state["hob_kw"] + sum(powers.values())
        home_kw -= 2 * powers["sun"]
        powers["battery"] = self._battery_kw(home_kw, powers["sun"], seconds)
        powers["grid"] = home_kw + powers["battery"]
        row = {f"car{number}_kwh": car.kwh for number, car in self._cars.items()}
        row |= {"time": now, "kwh": self.part_full * state["capacity_kwh"], **powers, **controls}
        with (self._folder / "house.jsonl").open("a") as log:
            log.write(json.dumps(row) + "\n")
        readings = {name: round(1000 * kw) for name, kw in powers.items()}
        readings |= {f"plugged{n}": "on" if state[f"plugged{n}"] else "off" for n in self._cars}
        readings["soc"] = round(100 * self.part_full, 2)
        readings["car_soc"] = 50 + int(90 * self._cars[""].kwh / 10) // 5 * 5  # Of 10 kWh.
        resting = [name for name in state["quiet"] if self._told.get(name) == readings[name]]
        self._told = readings
        told = {name: value for name, value in readings.items() if name not in resting}
        return {} if state["frozen"] else told | state["garbled"]

    def _battery_kw(self, home_kw, sun_kw, seconds):
        state = self.state
        if not state["capacity_kwh"]:
            return 0.0
        kw = 0.0 if state["own_mode_rests"] else -home_kw
        if self.controls["mode"] == "manual":
            kw = float(self.controls["battery_w"]) / 1000 * state["battery_sign"]
        down_kw = min(3.0, max(state["inverter_kw"] - sun_kw, 0.0)) * (self.part_full > 0)
        kw = min(max(kw, -down_kw), state["most_charge_kw"] * (self.part_full < 1))
        part = self.part_full + kw * seconds / 3600 / state["capacity_kwh"]
        self.part_full = min(max(part, 0.0), 1.0)
        return kw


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
