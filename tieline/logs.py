"""Logs on standard error, readable or as JSON, with the role and the node on every line."""

import logging
import sys
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict

from node_io.log import Log


@dataclass
class LogOptions:
    level: str = "warning"
    format: str = "text"


options = LogOptions()


def node_log(role: str, node: str) -> Log:
    kind = structlog.make_filtering_bound_logger(getattr(logging, options.level.upper()))
    return kind(
        _Stderr(), _JSON if options.format == "json" else _TEXT, {"role": role, "node": node}
    )  # type: ignore[call-arg]


class _Stderr:
    """A stream that writes each line at once, so that the lines of many processes do not mix."""

    def _write(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except OSError:  # A log that nobody can take must not stop a battery.
            pass

    debug = info = warning = error = _write


def _readable(_: object, level: str, event: EventDict) -> str:
    head = "{} {:<7} {} {}: {}".format(
        event.pop("timestamp"), level, event.pop("role"), event.pop("node"), event.pop("event")
    )
    return " ".join([head, *(f"{key}={value!r}" for key, value in event.items())])


_TEXT = [structlog.processors.TimeStamper("%H:%M:%S", utc=False), _readable]
_JSON = [
    structlog.processors.add_log_level,
    structlog.processors.TimeStamper("iso"),
    structlog.processors.JSONRenderer(),
]
