"""A car's stay at its charger, which is kept in a file so that a restart does not lose it."""

import json
from datetime import datetime, timedelta, tzinfo
from datetime import time as time_of_day
from pathlib import Path
from typing import Literal

from agents.devices.file.appliance_tables import Wish
from node_io.files import make_private, private_mode, replace_file
from user_input.errors import InputError
from user_input.schema import Table, parse


class Stay(Table):
    """The stay under way, or the next. `ready_at` is a Unix time once the car has come.

    The owner's own `wish` and `charge_now` hold until the car leaves.
    """

    format: Literal[1] = 1
    wish: Wish | None = None
    charge_now: bool = False
    ready_at: float | None = None
    charged_kwh: float = 0.0


def next_time(of_day: str, zone: tzinfo | None, after: float) -> float:
    """Returns the Unix time at which the clock next shows a time of day, `after` a Unix time.

    No zone means this machine's.
    """
    now = datetime.fromtimestamp(after, zone)
    then = datetime.combine(now.date(), time_of_day.fromisoformat(of_day), zone)
    return (then if then > now else then + timedelta(days=1)).timestamp()


def saved_stay(path: Path, now: float) -> Stay:
    """Returns the stay on file, unless its time has passed and so it may be another's by now."""
    make_private(path)
    try:
        stay = parse(Stay, json.loads(path.read_bytes()), path)
    except FileNotFoundError:
        return Stay()
    except (OSError, ValueError):
        raise InputError(f"{path} cannot be read. Remove it to forget the car's stay.") from None
    return Stay() if stay.ready_at and stay.ready_at < now else stay


def save_stay(stay: Stay, path: Path) -> None:
    replace_file(path, stay.model_dump_json(), private_mode(path), sync=True)
