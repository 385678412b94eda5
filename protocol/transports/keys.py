"""CURVE keys, addresses, and the rule that plaintext stays on loopback."""

import ipaddress
import re
from functools import lru_cache
from typing import Annotated, Self

import zmq
from pydantic import AfterValidator, Field
from zmq.utils import z85

from user_input.errors import InputError
from user_input.schema import Table


def _checked_key(key: str) -> str:
    if len(key) != 40 or not set(key.encode()) <= set(z85.Z85CHARS):
        raise ValueError("a key is 40 characters of Z85; copy the bundle again")
    return key


Key = Annotated[str, AfterValidator(_checked_key)]


class Keys(Table):
    """A node's own pair, and the public keys of its parent and of the members that it admits."""

    public: Key
    secret: Key = Field(repr=False)
    parent: Key | None = None
    members: dict[str, Key] = Field(default_factory=dict)

    @classmethod
    def new(cls) -> Self:
        public, secret = zmq.curve_keypair()
        return cls(public=public.decode(), secret=secret.decode())


_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*)(?::(\d{1,5}))?")


def split_address(address: str, default_port: int = 0) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    port = int(match[2] or default_port) if match else 0
    if not match or not 0 < port < 65_536:
        raise InputError(f"{address!r} is no address; write it like 192.0.2.7:7100")
    return match[1], port


@lru_cache
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def require_privacy(address: str, keys: Keys | None, insecure: bool) -> None:
    host, _ = split_address(address)
    if not (keys or insecure or is_loopback(host)):
        raise InputError(
            f"{address} is beyond loopback and this bundle has no keys, so anyone on the network "
            "could read and forge messages. Deploy with keys, or accept that with --insecure."
        )
