"""Devices behind an MQTT broker. Each client dials again by itself, in a thread of its own."""

import ssl
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from time import monotonic
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from agents.devices.file.device_file import DeviceFile, read_secret
from agents.devices.file.places import Controls, Publication
from agents.devices.hubs.interface import Heard, Listener, tls_context
from node_io.log import Log

_KEEPALIVE_SECONDS = 5  # The broker takes a client for dead after one and a half times that.
_LONGEST_ASKING_SECONDS = 20.0
_WRONG_NAME = 62, 64  # OpenSSL's codes for a certificate of another host, and of another address.


class _Client:
    """A connection to the broker."""

    def __init__(self, file: DeviceFile, name: str = "") -> None:
        self.problem: str | None = f"the broker at {file.broker} cannot be reached"
        self.connections = 0
        self._file = file
        self._client = client = Client(CallbackAPIVersion.VERSION2, name)
        if file.username:
            client.username_pw_set(file.username, read_secret(file.password_file))
        if file.tls:
            client.tls_set_context(tls_context(file))
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.reconnect_delay_set(1, 2)

    def dial(self) -> None:
        self._client.connect_async(*self._file.address, keepalive=_KEEPALIVE_SECONDS)
        self._client.loop_start()

    def hang_up(self) -> None:
        client = self._client
        client.on_disconnect = None
        client.disconnect()
        client.loop_stop()
        # The client closes its sockets only as it is freed, which these references would delay.
        client.on_connect = client.on_connect_fail = client.on_message = None
        del self._client

    def _publish(self, message: Publication | None) -> None:
        """Sends without retaining or queueing, since a command that comes late is a wrong one."""
        if message and not self.problem:
            self._client.publish(message.address, message.payload)

    def _begin(self) -> None:
        """Does what is due on each new connection."""

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        if reason.is_failure:
            self.problem = f"the broker at {self._file.broker} refuses us: {reason}"
            return
        self.connections += 1
        self.problem = None
        self._begin()

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this as it handles the error, but does not pass it.
        broker = f"the broker at {self._file.broker}"
        if isinstance(error, ssl.SSLCertVerificationError):
            mend = (
                "If ca_file holds that broker's own certificate, set check_hostname = false"
                if error.verify_code in _WRONG_NAME
                else "If it is self-signed, save it and name it in ca_file"
            )
            cause = error.verify_message.rstrip(".")
            self.problem = f"the certificate of {broker} is refused ({cause}). {mend}"
        elif isinstance(error, ssl.SSLError | ConnectionResetError) and self._file.tls:
            self.problem = f"{broker} breaks off the TLS handshake. Check that its port is for TLS"
        else:
            self.problem = f"{broker} cannot be reached"

    def _on_disconnect(self, *_: Any) -> None:
        self.problem = (
            self.problem or f"the connection to the broker at {self._file.broker} is lost"
        )


class _MqttOutlet(_Client):
    """Commands a device, and leaves a last will by which the broker hands it back.

    A client has only one will, so each device has a client.
    """

    refusal = obstacle = None
    is_busy = False

    def __init__(self, file: DeviceFile, controls: Controls) -> None:
        # After a restart the same name ends the old session, so its will cannot come later.
        digest = sha256(controls.setpoint.address.encode()).hexdigest()[:16]
        super().__init__(file, f"tieline{digest}")
        self._controls = controls
        self._is_held = False
        self._last = controls.hand_back()
        self._client.will_set(self._last.address, self._last.payload, qos=1)

    def wording(self, kw: float) -> object:
        return self._controls.command(kw).payload

    def take_over(self) -> None:
        self._publish(self._controls.take_over)

    def command(self, kw: float) -> None:
        self._is_held = True
        self._publish(self._controls.command(kw))

    def release(self) -> None:
        self._is_held &= bool(self.problem)
        self._publish(self._last)

    def close(self) -> str | None:
        """Hands the device back, and returns why not if it was ours and that may have failed."""
        cause = self.problem if self._is_held else None
        if not self.problem:
            with suppress(RuntimeError):  # The connection is lost, so the will does the same.
                sent = self._client.publish(self._last.address, self._last.payload, qos=1)
                sent.wait_for_publish(2)
        self.hang_up()
        return cause


class Broker(_Client):
    """Hears all readings of a device file, and asks for more where the device needs that."""

    def __init__(self, file: DeviceFile, log: Log) -> None:
        super().__init__(file)
        self._log = log
        self._outlets: list[_MqttOutlet] = []
        self._asking_seconds = min(file.shortest_stale_seconds / 3, _LONGEST_ASKING_SECONDS)
        self._asked_at = monotonic()

    def start(self, hear: Listener) -> None:
        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            # MQTT does not say how old a retained message is.
            hear(Heard(message.topic, bytes(message.payload), None if message.retain else 0.0))

        self._client.on_message = on_message
        for client in (*self._outlets, self):
            client.dial()

    def outlet(self, controls: Controls) -> _MqttOutlet:
        self._outlets.append(_MqttOutlet(self._file, controls))
        return self._outlets[-1]

    def keep_alive(self) -> None:
        if monotonic() > self._asked_at + self._asking_seconds:
            self._asked_at = monotonic()
            self._publish(self._file.keep_alive)

    def show(self, name: str, state: float, attributes: Mapping[str, object]) -> None:
        """Publishes nothing, since the device file names no topic for it."""

    def alarm(self, causes: Sequence[str]) -> None:
        """Publishes nothing, for the same reason."""

    def close(self) -> list[str]:
        causes = [outlet.close() for outlet in self._outlets]
        self.hang_up()
        return list(filter(None, causes))

    def _begin(self) -> None:
        places = *self._file.readings.values(), *self._file.sources
        self._client.subscribe([(each.topic, 0) for each in places if each.topic])
        self._log.info("connected to the broker", broker=self._file.broker)
        self._publish(self._file.keep_alive)
