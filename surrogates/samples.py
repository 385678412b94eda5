"""Samples of the lower-level map, and their split in time."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats

_FIT = 0.75
_VALIDATE = 0.875


@dataclass(frozen=True)
class Samples:
    """The data that a surrogate learns from, with a row for each ADMM solve in order of time."""

    inputs: Floats
    outputs: Floats

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(self.inputs[rows], self.outputs[rows])

    def split(self) -> tuple["Samples", "Samples", "Samples"]:
        """Returns the parts to fit, to validate and to test.

        Neighbouring samples are nearly alike, so each part is one stretch.
        """
        first = int(_FIT * len(self))
        second = int(_VALIDATE * len(self))
        return self[:first], self[first:second], self[second:]

    def standardiser(self) -> tuple[Floats, Floats]:
        """Returns the inputs' mean and scale. A constant feature gets scale 1, and so becomes 0."""
        spread = self.inputs.std(axis=0)
        return self.inputs.mean(axis=0), np.where(spread > 1e-6, spread, 1.0)

    def error(self, predicted: Floats | float) -> float:
        """Returns the root mean square of a guess's error, in kW for one household."""
        return float(np.sqrt(np.square(self.outputs - predicted).mean()))
