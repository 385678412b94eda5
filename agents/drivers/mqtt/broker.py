"""The connection to an MQTT broker. It dials again by itself, in a thread of its own."""

import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from agents.drivers.device_file import DeviceFile, Publication
from gridmodel.errors import InputError
from node_io.log import Log

_KEEPALIVE_SECONDS = 5  # The broker takes a client for dead after one and a half times that.
_WRONG_NAME = 62, 64  # OpenSSL's codes for a certificate of another host, and of another address.


class Broker:
    """Hears a device's readings, and sends it commands.

    A client that `commands` leaves a last will, by which the broker hands the battery back if the
    client dies. `problem` says why there is no connection, and `connections` counts those made.
    """

    def __init__(
        self, file: DeviceFile, commands: bool, hear: Callable[[str, bytes, bool], None], log: Log
    ) -> None:
        self.problem: str | None = f"the broker at {file.broker} cannot be reached"
        self.connections = 0
        self._file = file
        self._commands = commands
        self._log = log
        # After a restart the same name ends the old session, so its will cannot come later.
        digest = sha256(file.setpoint.topic.encode()).hexdigest()[:16]
        name = f"tieline{digest}" if commands else ""
        self._client = client = Client(CallbackAPIVersion.VERSION2, name)
        if file.username:
            client.username_pw_set(file.username, file.password())
        if file.tls:
            client.tls_set_context(_tls_context(file))
        if commands:
            client.will_set(file.hand_back.topic, file.hand_back.payload, qos=1)

        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            hear(message.topic, bytes(message.payload), bool(message.retain))

        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_message = on_message
        client.reconnect_delay_set(1, 2)
        client.connect_async(*file.address, keepalive=_KEEPALIVE_SECONDS)

    def start(self) -> None:
        self._client.loop_start()

    def take_over(self) -> None:
        if self._commands:
            self._publish(self._file.take_over)

    def command(self, kw: float) -> None:
        if self._commands and not self.problem:
            self._client.publish(self._file.setpoint.topic, self._file.setpoint.payload(kw))

    def release(self) -> None:
        if self._commands:
            self._publish(self._file.hand_back)

    def ask_for_readings(self) -> None:
        self._publish(self._file.keep_alive)

    def close(self) -> None:
        client = self._client
        last = self._file.hand_back
        if self._commands and not self.problem:
            with suppress(RuntimeError):  # The connection is lost, so the will does the same.
                client.publish(last.topic, last.payload, qos=1).wait_for_publish(2)
        client.on_disconnect = None
        client.disconnect()
        client.loop_stop()
        # The client closes its sockets only as it is freed, which these references would delay.
        client.on_connect = client.on_connect_fail = client.on_message = None
        del self._client

    def _publish(self, message: Publication | None) -> None:
        """Sends without retaining or queueing, since a command that comes late is a wrong one."""
        if message and not self.problem:
            self._client.publish(message.topic, message.payload)

    def _on_connect(self, client: Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self.problem = f"the broker at {self._file.broker} refuses us: {reason}"
            return
        client.subscribe([(each.topic, 0) for each in self._file.readings.values()])
        self.connections += 1
        self.problem = None
        self._log.info("connected to the broker", broker=self._file.broker)
        self.ask_for_readings()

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


def _tls_context(file: DeviceFile) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = file.check_hostname
    if not file.ca_file:
        context.load_default_certs()
        return context
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # So it may be the broker's own.
    try:
        context.load_verify_locations(file.ca_file)
    except OSError as error:
        raise InputError(f"{file.ca_file} holds no certificate: {error}.") from None
    return context
