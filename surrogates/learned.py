"""Evaluates a fitted RBF or neural net, with NumPy alone."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gridmodel.arrays import Floats
from surrogates.features import features
from surrogates.interface import Situation

Arrays: TypeAlias = dict[str, Floats]


@dataclass(frozen=True)
class Learned:
    """A trained surrogate. `arrays` has `mean` and `scale` for the inputs, and then its kind's own.

    An RBF has `centres`, `weights` and `tail`. A net has `weight0`, `bias0`, `weight1` and so on.
    """

    features: str
    activation: str
    arrays: Arrays

    def predict(self, situation: Situation, wanted_kw: Floats) -> Floats:
        inputs, base = features(self.features, situation, wanted_kw)
        power: Floats = base + self.outputs(inputs[None])[0]
        return power

    def outputs(self, inputs: Floats) -> Floats:
        arrays = self.arrays
        x = (inputs - arrays["mean"]) / arrays["scale"]
        if "centres" in arrays:
            return kernel(x, arrays["centres"]) @ arrays["weights"] + affine(x) @ arrays["tail"]
        for layer in range(sum(name.startswith("weight") for name in arrays)):
            if layer:
                x = np.tanh(x) if self.activation == "tanh" else (1 + np.tanh(x / 2)) / 2
            x = x @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"]
        return x


def kernel(x: Floats, centres: Floats) -> Floats:
    """Returns the cubic kernel r³.

    It has no width to tune, and with an affine tail it is well posed.
    """
    squares = np.square(x).sum(axis=1)[:, None] + np.square(centres).sum(axis=1) - 2 * x @ centres.T
    squares = np.maximum(squares, 0)
    cubes: Floats = squares * np.sqrt(squares)
    return cubes


def affine(x: Floats) -> Floats:
    return np.hstack([np.ones((len(x), 1)), x])
