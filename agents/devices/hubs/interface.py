"""What drivers need of a *hub*, through which they reach devices. No method here may block."""

import logging
import ssl
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from agents.devices.file.device_file import DeviceFile
from agents.devices.file.places import Controls
from user_input.errors import InputError

# For libraries that would log whole frames, with the tokens in them.
SILENT = logging.Logger("silent", logging.CRITICAL + 1)


class Heard(NamedTuple):
    """What was reported at a topic or an entity, so many seconds ago.

    `age` is None for a value that is not known to be new. Where several entities or actions stand
    behind one address, `part` says which.
    """

    address: str
    payload: bytes
    age: float | None = 0.0
    unit: str | None = None
    part: str = ""


Listener: TypeAlias = Callable[[Heard], None]


class HubLink(Protocol):
    """A link that dials again by itself."""

    @property
    def problem(self) -> str | None:
        """Why it cannot be used now."""

    @property
    def connections(self) -> int:
        """How many connections it has made."""


class Outlet(HubLink, Protocol):
    """Takes the commands for one device. None is kept for later, since a late one is wrong."""

    @property
    def refusal(self) -> str | None:
        """Why the last command is known to have had no effect."""

    @property
    def obstacle(self) -> str | None:
        """Why the device may only be watched: it could not be surely handed back."""

    @property
    def is_busy(self) -> bool:
        """Whether a command is known to be still on its way."""

    def wording(self, kw: float) -> object:
        """Returns what the device would be told for a power. Close powers may be told alike."""

    def take_over(self) -> None: ...

    def command(self, kw: float) -> None: ...

    def release(self) -> None: ...


class DeviceHub(HubLink, Protocol):
    def start(self, hear: Listener) -> None: ...

    def outlet(self, controls: Controls) -> Outlet:
        """Returns the way to command a device. It is called before `start`."""

    def keep_alive(self) -> None:
        """Shows the other side that the household lives, if that is due."""

    def show(self, name: str, state: float, attributes: Mapping[str, object]) -> None:
        """Publishes a figure of the household's own, where the hub has a place for that."""

    def alarm(self, causes: Sequence[str]) -> None:
        """Tells the owner what needs a look, where the hub has a way."""

    def close(self) -> list[str]:
        """Hands all devices back, and waits a moment for that. Returns why any may not be."""


class NoOutlet:
    """The outlet of a device that is only watched."""

    problem = refusal = obstacle = None
    is_busy = False
    connections = 0

    def wording(self, kw: float) -> object:
        return kw

    def take_over(self) -> None:
        """Sends nothing."""

    def command(self, kw: float) -> None:
        """Sends nothing."""

    def release(self) -> None:
        """Sends nothing."""


def tls_context(file: DeviceFile) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = file.check_hostname
    if not file.ca_file:
        context.load_default_certs()
        return context
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # So it may be the server's own.
    try:
        context.load_verify_locations(file.ca_file)
    except OSError as error:
        raise InputError(f"{file.ca_file} holds no certificate: {error}.") from None
    return context
