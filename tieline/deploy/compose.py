"""Compose and Swarm files for a scenario's bundles. Only slugs reach them, never a user's text."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from ipaddress import IPv4Network
from typing import Any

import yaml

from protocol.transports.keys import split_address
from tieline.deploy.code import CODE
from tieline.launch.bundles.formats import Bundle, HouseholdBundle
from tieline.launch.bundles.split import Bundles
from tieline.results.folders import PRIVATE_ROWS
from user_input.errors import InputError

PORT = 7100
_IMAGE = "${TIELINE_IMAGE:-tieline}"
_RESTARTS = 5
_OUTSIDE = "outside"  # The one network that is not closed to all but its containers.
# Docker's default pools hold 31 bridge networks for all projects, and a swarm gives each a /24.
_MOST_DEFAULT_NETWORKS = 12
_MOST_DEFAULT_SERVICES = 200
_MOST_BRIDGE_PORTS = 1023  # A Linux bridge takes no more.
_LARGEST_SECRET = 500_000


@dataclass(frozen=True)
class Service:
    """A container: the nodes in it, the networks it is on, and the options they need there.

    A central entity is `published` at a host's address and port if some homes are outside, and has
    the device file of a transformer's meter in its `meter_folder`.
    """

    name: str
    bundles: Sequence[Bundle]
    networks: list[str]
    options: list[str]
    published: tuple[str, int] | None = None
    meter_folder: str | None = None

    @property
    def has_homes(self) -> bool:
        return self.bundles[0].role == "household"

    @property
    def keeps_leases(self) -> bool:
        return self.bundles[0].role == "central-entity" and self.bundles[0].settings.leases

    @property
    def gathers_rows(self) -> bool:
        """Whether it copies the homes' rows into its results. Under masks nobody may read them."""
        first = self.bundles[0]
        return first.role == "grid-operator" and not first.settings.network.masks

    @property
    def results_folder(self) -> str | None:
        """The folder of a deployment that it alone writes to, if it writes anything."""
        if self.has_homes:
            return f"{PRIVATE_ROWS}/{self.name}"
        if self.keeps_leases:
            return f"leases/{self.name}"
        return "results" if self.bundles[0].role == "grid-operator" else None

    def command(self, folder: str, out: str) -> list[str]:
        role = self.bundles[0].role
        paths = [f"{folder}/{bundle.slug}.json" for bundle in self.bundles]
        results = {"grid-operator": ["--out", out], "household": ["--out", f"{out}/households"]}
        if self.keeps_leases:
            results[role] = ["--out", out]
        plaintext = [] if self.bundles[0].keys else ["--insecure"]
        code = ["--code", f"/{CODE}"] if self.bundles[0].names_own_code else []
        return [role, *paths, *self.options, *results.get(role, []), *code, *plaintext]


def services(bundles: Bundles, container_per_household: bool = False) -> list[Service]:
    listen = ["--listen", f"0.0.0.0:{PORT}"]
    found = [Service("operator", [bundles.operator], ["grid"], listen)]
    for number, (entity, homes) in enumerate(
        zip(bundles.entities, bundles.households, strict=True), start=1
    ):
        name = f"central-entity-{number}"
        network = f"microgrid-{number}"
        published = split_address(entity.listen) if any(map(is_at_home, homes)) else None
        meter_folder = f"meter-{number}" if entity.needs_meter else None
        networks = ["grid", network] + [_OUTSIDE] * bool(published or meter_folder)
        options = [*listen, "--connect", f"operator:{PORT}"]
        options += ["--device", "/meter/device.toml"] if meter_folder else []
        found.append(Service(name, [entity], networks, options, published, meter_folder))
        groups = {f"households-{number}": homes}
        if container_per_household:
            groups = {f"household-{number}-{n}": [home] for n, home in enumerate(homes, start=1)}
        connect = ["--connect", f"{name}:{PORT}"]
        for label, group in groups.items():
            if replayed := [home for home in group if not is_at_home(home)]:
                found.append(Service(label, replayed, [network], connect))
    return found


def is_at_home(bundle: HouseholdBundle) -> bool:
    """Whether a node must run at its home, because it needs a device or a key from there."""
    return not len(bundle.net_kw) or bool(bundle.masks and not bundle.masks.secret)


def compose_file(planned: list[Service], user: str, subnet: str | None = None) -> str:
    """Returns the text of a compose file.

    Containers run as `user`, who owns the bundles and so will own the results.
    """
    described = {}
    for service in planned:
        mounts = [f"./{b.slug}.json:/bundles/{b.slug}.json:ro" for b in service.bundles]
        if folder := service.results_folder:
            inside = "/results/households" if service.has_homes else "/results"
            mounts.append(f"./{folder}:{inside}")
        if service.bundles[0].names_own_code:
            mounts.append(f"./{CODE}:/{CODE}:ro")
        command = service.command("/bundles", "/results")
        if service.gathers_rows:
            mounts.append(f"./{PRIVATE_ROWS}:/{PRIVATE_ROWS}:ro")
            command += ["--homes", f"/{PRIVATE_ROWS}"]
        if service.meter_folder:
            mounts.append(f"./{service.meter_folder}:/meter:ro")
        described[service.name] = _service(service, "/bundles") | {
            "command": command,
            "user": user,
            "volumes": mounts,
            "restart": f"on-failure:{_RESTARTS}",
        }
        if service.published:
            host, port = service.published
            host = "127.0.0.1" if host == "localhost" else host
            described[service.name]["ports"] = [f"{host}:{port}:{PORT}"]
    return _yaml({"services": described, "networks": _networks(planned, "bridge", subnet)})


def beyond_a_swarm(planned: list[Service]) -> str | None:
    """Returns why there can be no stack file, or nothing if there can be one."""
    if planned[0].bundles[0].names_own_code:
        return "A swarm's machines lack the folder with your code. Use docker-compose.yml"
    if any(_OUTSIDE in service.networks for service in planned):
        return "A swarm may move a central entity away from its homes. Use docker-compose.yml"
    for bundle in (bundle for service in planned for bundle in service.bundles):
        if (size := len(bundle.text().encode())) > _LARGEST_SECRET:
            mend = "--steps" if bundle.role == "household" else "a smaller model or microgrid"
            return (
                f"{bundle.slug}.json has {size // 1000:,} KB, and a Swarm secret may have "
                f"{_LARGEST_SECRET // 1000}. Shrink it with {mend}, or use docker-compose.yml"
            )
    return None


def stack_file(planned: list[Service], subnet: str | None = None) -> str:
    """Returns the text of a Swarm stack file.

    Bundles travel as Swarm secrets. Each service keeps its results in a volume of its own.

    Secrets are shared by a whole swarm and cannot change, so each is named for its content.
    """
    described = {}
    secrets = dict[str, object]()
    for service in planned:
        names = [f"{bundle.slug}.json" for bundle in service.bundles]
        short = [f"bundle-{sha256(b.text().encode()).hexdigest()[:16]}" for b in service.bundles]
        secrets |= {key: {"file": f"./{name}"} for key, name in zip(short, names, strict=True)}
        described[service.name] = _service(service, "/run/secrets") | {
            "secrets": [
                {"source": key, "target": name} for key, name in zip(short, names, strict=True)
            ],
            "volumes": [f"{service.name}:/results"],
            "deploy": {
                "endpoint_mode": "dnsrr",  # Swarm's virtual addresses drop idle connections.
                "restart_policy": {"condition": "on-failure", "max_attempts": _RESTARTS},
            },
        }
    return _yaml(
        {
            "version": "3.8",
            "services": described,
            "networks": _networks(planned, "overlay", subnet),
            "secrets": secrets,
            "volumes": {service.name: {} for service in planned},
        }
    )


def _service(service: Service, folder: str) -> dict[str, Any]:
    return {
        "image": _IMAGE,
        "command": service.command(folder, "/results"),
        "networks": service.networks,
    }


def _networks(planned: list[Service], driver: str, subnet: str | None) -> dict[str, Any]:
    """Returns the networks of a compose file.

    A grid that Docker's own pools cannot hold gets subnets, each as small as will do.
    """
    sizes = Counter(network for service in planned for network in service.networks)
    if max(sizes.values()) > _MOST_BRIDGE_PORTS:
        raise InputError(
            f"{sizes.most_common(1)[0][0]} would have {max(sizes.values()):,} containers, and a "
            f"Docker network takes {_MOST_BRIDGE_PORTS:,}. Leave out --container-per-household, "
            "or split the microgrid."
        )
    networks: dict[str, Any] = {
        name: {"driver": driver, "internal": name != _OUTSIDE} for name in sizes
    }
    is_small = (
        len(sizes) <= _MOST_DEFAULT_NETWORKS and max(sizes.values()) <= _MOST_DEFAULT_SERVICES
    )
    if is_small and subnet is None:
        return networks
    pool = _pool(subnet, planned[0].bundles[0].fingerprint)
    free = int(pool.network_address)
    for name, size in sizes.most_common():  # The largest first, so that each is aligned.
        bits = (2 * size + 7).bit_length()  # A restart, or a swarm's own node, takes an address.
        networks[name]["ipam"] = {"config": [{"subnet": str(IPv4Network((free, 32 - bits)))}]}
        free += 2**bits
    if free > int(pool.broadcast_address) + 1:
        raise InputError(f"--subnet {pool} is too small for this grid. Give a shorter prefix.")
    return networks


def _pool(subnet: str | None, fingerprint: str) -> IPv4Network:
    """Returns the addresses from which subnets are cut.

    Unless they are given they follow from the scenario, so that two grids seldom collide.
    """
    try:
        return IPv4Network(subnet or f"10.{128 + int(fingerprint, 16) % 120}.0.0/16")
    except ValueError:
        raise InputError(f"--subnet {subnet!r} is no network; write it like 10.9.0.0/16.") from None


def _yaml(content: dict[str, Any]) -> str:
    heading = "# Written by `tieline deploy`. Build the image first: docker build -t tieline .\n"
    return heading + yaml.safe_dump(content, sort_keys=False, width=100)
