"""Digests by which nodes and models know that they are of the same homes."""

import hashlib
import hmac
from collections.abc import Iterable

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.home import Home
from gridmodel.network.grid import Grid


def scenario_digest(grid: Grid, homes: Iterable[Home], secret: bytes) -> str:
    """Returns a digest of the grid and its homes. Parts that it lacks add nothing."""
    digest = hashlib.sha256(repr(tuple(map(tuple, grid.lines))).encode())
    if grid.limits:
        digest.update(repr(tuple(grid.limits)).encode())
    if grid.substation:
        digest.update(repr(grid.substation).encode())
    if grid.feeder:
        digest.update(grid.feeder.model_dump_json().encode())
    for home in homes:
        digest.update(f"{home.microgrid}\n{home.name}\n{home.battery.initial_soc_kwh:.9f}".encode())
        digest.update(fleet_digest([home]).encode())
        digest.update("".join(map(repr, home.own_assets)).encode())
        digest.update(_as_bytes(home.net_kw))
        if home.has_account:
            digest.update(_equipment_bytes(home))
    if secret:  # Else a list of battery models would be enough to try them all.
        digest = hashlib.sha256(hmac.digest(secret, digest.digest(), "sha256"))
    return digest.hexdigest()[:16]


def _as_bytes(series: Floats) -> bytes:
    return (np.round(series, 9) + 0.0).astype("<f8").tobytes()


def _equipment_bytes(home: Home) -> bytes:
    """Returns all that is the same for any forecast: nothing of the time before the run."""
    car = home.assets.get(Car.name)
    tariff = home.tariff
    visits = None
    if isinstance(car, Car):
        visits = [visit for visit in car.visits if visit.ends > 0], car.min_kw
    figures = visits, home.assets.get(HeatPump.name), home.is_passive, home.battery.wear_per_kwh
    series = [home.series[name].kw for name in sorted(home.series)]
    if tariff:
        series += [tariff.imports, tariff.exports, tariff.unknown_from]
        series.append(np.array([tariff.peak_per_kw]))
    return repr(figures).encode() + b"".join(map(_as_bytes, series))


def fleet_digest(homes: Iterable[Home]) -> str:
    """Returns a digest of the batteries and their order, whatever their charge."""
    figures = [
        f"{b.capacity_kwh:.9f} {b.max_charge_kw:.9f} {b.max_discharge_kw:.9f} "
        f"{b.retention:.9f} {b.charge_efficiency:.9f} {b.discharge_efficiency:.9f}"
        + (f" {b.min_soc_kwh:.9f}" if b.min_soc_kwh else "")
        + (f" {b.max_import_kw} {b.max_export_kw}" if b.has_connection_limits else "")
        + (" one way" if b.one_way else "")
        for b in (home.battery for home in homes)
    ]
    return hashlib.sha256("\n".join(figures).encode()).hexdigest()[:16]
