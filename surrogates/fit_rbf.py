"""Fits radial basis functions with an affine tail."""

import numpy as np
import scipy  # It loads its linear algebra on first use.

from gridmodel.arrays import Floats
from surrogates.learned import Arrays, affine, kernel
from surrogates.samples import Samples

MOST_CENTRES = 2000
_SMOOTHINGS = (1e-4, 1e-2, 1.0, 10.0, 100.0, 1e3, 1e4)
# Like batteries have nearly the same charge. A tail that leaned on their small differences would
# answer wildly for any other spread, so such directions count as constant.
_LEAST_SPREAD = 1e-2


def fit_rbf(fit: Samples, validate: Samples, every: int) -> Arrays:
    """Fits an RBF, with evenly spaced samples as centres and the smoothing that validates best."""
    mean, scale = fit.standardiser()
    chosen = fit[:: max(every, -(-len(fit) // MOST_CENTRES))]
    centres, group = np.unique((chosen.inputs - mean) / scale, axis=0, return_inverse=True)
    values = np.zeros((len(centres), fit.outputs.shape[1]))
    np.add.at(values, group.ravel(), chosen.outputs)
    values /= np.bincount(group.ravel())[:, None]  # Duplicates become one, with their mean.

    x = (validate.inputs - mean) / scale
    basis = kernel(x, centres)
    fits = [solve_rbf(centres, values, smoothing) for smoothing in _SMOOTHINGS]
    weights, tail = min(
        fits, key=lambda each: validate.error(basis @ each[0] + affine(x) @ each[1])
    )
    return {"mean": mean, "scale": scale, "centres": centres, "weights": weights, "tail": tail}


def solve_rbf(centres: Floats, values: Floats, smoothing: float) -> tuple[Floats, Floats]:
    """Returns the kernel's weights and the tail's, in which constant features have no part."""
    left, singular, right = scipy.linalg.svd(affine(centres), full_matrices=False)
    rank = int((singular > _LEAST_SPREAD * singular[0]).sum())
    span = left[:, :rank]
    count = len(centres)
    gram = kernel(centres, centres) + smoothing * np.eye(count)
    system = np.block([[gram, span], [span.T, np.zeros((rank, rank))]])
    known = np.vstack([values, np.zeros((rank, values.shape[1]))])
    solution = scipy.linalg.lu_solve(scipy.linalg.lu_factor(system), known)
    return solution[:count], right[:rank].T @ (solution[count:] / singular[:rank, None])


def affine_error(fit: Samples, test: Samples) -> float:
    """Returns the error of a plain least-squares fit on the same inputs: the mark to beat."""
    coefficients = np.linalg.lstsq(affine(fit.inputs), fit.outputs, rcond=1e-8)[0]
    return test.error(affine(test.inputs) @ coefficients)
