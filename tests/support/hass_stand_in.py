"""As much of Home Assistant as it takes to steer a battery, for the tests that need no real one."""

import asyncio
import json
from contextlib import contextmanager
from datetime import UTC, datetime
from threading import Thread
from types import SimpleNamespace

from aiohttp import web
from jinja2 import Environment

from node_io.listening import listener

WATCHDOG = "automation.tieline_watchdog"
MODE = "select.mode"
_WATTS = {"unit_of_measurement": "W"}
_ATTRIBUTES = {
    "sensor.grid": _WATTS,
    "sensor.battery": _WATTS,
    "sensor.soc": {"unit_of_measurement": "%"},
    "number.watts": _WATTS,
    MODE: {"options": ["manual", "own_control"]},
}
DEVICE_FILE = """format = 1
kind = "home-assistant"
url = "http://{address}"
token_file = "token"
grid_power.entity = "sensor.grid"
battery_power.entity = "sensor.battery"
charge.entity = "sensor.soc"
setpoint.entity = "number.watts"
take_over = {{ entity = "select.mode", payload = "manual" }}
release = {{ entity = "select.mode", payload = "{release}" }}
"""


class StandIn:
    """A home that draws 2 kW. `calls` has all actions, and those with a `refused` value fail.

    An action is not answered while the stand-in `is_slow`. `entries` are those of its registry, and
    `responses` what actions or requests return.
    """

    def __init__(self):
        self.values = {"sensor.soc": 60, "number.watts": 0, MODE: "own_control", WATCHDOG: "on"}
        self.calls = []
        self.refused = None
        self.attributes = dict(_ATTRIBUTES)
        self.entries, self.responses, self.posted = {}, {}, {}
        self.is_admin, self.is_slow, self.token, self.logins = True, False, "made-up", 0

    @contextmanager
    def serving(self, address):
        app = web.Application()
        app.add_routes(
            [
                web.get("/api/websocket", self._talk),
                web.route("*", "/api/states/{entity}", self._rest),
            ]
        )
        runner = web.AppRunner(app, shutdown_timeout=0.1)
        loop = asyncio.new_event_loop()
        loop.run_until_complete(runner.setup())
        loop.run_until_complete(web.SockSite(runner, listener(address, "address")).start())
        thread = Thread(target=loop.run_forever)
        thread.start()
        try:
            yield self
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    async def _rest(self, request):
        entity = request.match_info["entity"]
        if request.method == "POST":
            self.posted[entity] = await request.json()
        return web.json_response({"attributes": self.attributes.get(entity, {})})

    async def _talk(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await socket.send_json({"type": "auth_required"})
        self.logins += 1
        is_known = (await socket.receive_json())["access_token"] == self.token
        await socket.send_json({"type": "auth_ok" if is_known else "auth_invalid"})
        async for frame in socket:
            for reply in self._replies(asked := frame.json()):
                await socket.send_json({"id": asked["id"], **reply})
        return socket

    def _replies(self, asked):
        if respond := self.responses.get(asked.get("service", asked["type"])):
            yield {"type": "result", "success": True, "result": respond(asked.get("service_data"))}
            return
        if "target" in asked:
            (value,) = asked["service_data"].values()
            self.calls.append(value)
            if self.is_slow:
                return
            if value == self.refused:
                yield {"type": "result", "success": False, "error": {"message": "it is busy"}}
                return
            self.values[asked["target"]["entity_id"]] = value
        result = self.entries.get(asked.get("entity_id"), {})
        if asked["type"] == "auth/current_user":
            result = {"is_admin": self.is_admin}
        yield {"type": "result", "success": True, "result": result}
        if asked["type"] == "render_template":
            yield {"type": "event", "event": {"result": self._rendered(asked)}}

    def _rendered(self, asked):
        now = datetime.now(UTC)
        watts = self.values["number.watts"] * (self.values[MODE] == "manual")
        values = self.values | {"sensor.battery": watts, "sensor.grid": 2000 + watts}
        states = {
            entity: SimpleNamespace(
                state=str(value), attributes=self.attributes.get(entity, {}), last_reported=now
            )
            for entity, value in values.items()
        }
        environment = Environment()
        environment.filters["to_json"] = json.dumps
        template = environment.from_string(asked["template"])
        return template.render(states=states, now=lambda: now, **asked["variables"])
