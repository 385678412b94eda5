"""The encodings of a trial: one that keeps state, and a witness that its two ends stay together."""

from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.settings import Settings
from protocol.encodings.interface import Encoding
from tieline.inputs.scenario import Scenario
from user_input.own_code import made, name_of

_DIGEST_BYTES = 4


class Differences:
    """Sends how each vector differs from the last. So one that is lost spoils all that follow."""

    def __init__(self, settings: Settings) -> None:
        self._last: Floats = np.zeros(settings.time.horizon)

    def encode(self, vector: Floats) -> bytes:
        data = (vector - self._last).tobytes()
        self.decode(data)
        return data

    def decode(self, data: bytes) -> Floats:
        self._last = self._last + np.frombuffer(data)
        return self._last


class _Witness:
    """Wraps an encoding, and sends along a digest of all that its encoder has given before."""

    def __init__(self, name: str, problems: list[str], settings: Settings) -> None:
        self._encoding: Encoding = made(name, settings)
        self._problems = problems
        self._digest = 0

    def encode(self, vector: Floats) -> bytes:
        data = self._digest.to_bytes(_DIGEST_BYTES) + self._encoding.encode(vector)
        self._digest = crc32(data)
        return data

    def decode(self, data: bytes) -> Floats:
        if int.from_bytes(data[:_DIGEST_BYTES]) != self._digest:
            self._problems.append("a decoder has another past than its encoder")
        self._digest = crc32(data)
        return self._encoding.decode(data[_DIGEST_BYTES:])


def witnessed(scenario: Scenario, problems: list[str]) -> Scenario:
    """Returns a scenario whose encoding, if it has one, adds to `problems` when its ends part."""
    if not scenario.own.encoding:
        return scenario
    name = name_of(partial(_Witness, scenario.own.encoding, problems))
    return replace(scenario, own=replace(scenario.own, encoding=name))
