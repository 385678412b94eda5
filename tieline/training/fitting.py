"""Trains the learned surrogates."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from gridmodel.settings import Learning
from node_io.files import replace_file
from surrogates.fit_rbf import affine_error, fit_rbf
from surrogates.learned import Arrays, Learned
from surrogates.model_file import Description, Fit, Model
from surrogates.samples import Samples
from tieline.inputs.digests import fleet_digest
from tieline.inputs.loading import AnyPath, ScenarioLike, resolve
from tieline.inputs.scenario import Scenario
from tieline.launch.progress import Progress, silently
from tieline.modes import LEARNED, MODES
from tieline.results.folders import locked, refuse_to_overwrite
from tieline.training.sampling import Gathered, gather, training_window
from user_input.errors import InputError

NEEDS_TORCH = "Training nn needs PyTorch. Install the `train` extra: pip install '.[train]'."


def can_train(mode: str) -> bool:
    return not MODES[mode].needs_torch or find_spec("torch") is not None


def train(
    scenario: ScenarioLike = None,
    modes: Sequence[str] = LEARNED,
    *,
    out: AnyPath,
    overwrite: bool = False,
    progress: Progress = silently,
) -> pd.DataFrame:
    """Writes a model for each mode into `out`, and returns their errors on unseen samples."""
    scenario = resolve(scenario)
    folder = Path(out)
    modes = [modes] if isinstance(modes, str) else modes
    if not modes or set(modes) - set(LEARNED):
        raise InputError(f"Only rbf and nn are trained, not {', '.join(modes) or 'nothing'}.")
    if not all(map(can_train, modes)):
        raise InputError(f"{NEEDS_TORCH} Or train with --modes rbf.")
    if not overwrite:
        refuse_to_overwrite(folder, (f"{mode}.npz" for mode in modes))
    window = training_window(scenario)
    settings = scenario.file.surrogate
    rows = []
    with locked(folder):
        gathered = gather(window, {settings.features}, progress)
        for mode in modes:
            model = fit_model(scenario, gathered, mode, settings, progress)
            replace_file(folder / f"{mode}.npz", model.to_bytes())
            fits = model.description.fits
            rows += [{"mode": mode, **fit.model_dump(exclude={"fleet"})} for fit in fits]
    return pd.DataFrame(rows)


def fit_model(
    scenario: Scenario, gathered: Gathered, kind: str, settings: Learning, progress: Progress
) -> Model:
    names = [name for name in gathered.solves if settings.replaces(name)]
    fits = []
    arrays = []
    for done, name in enumerate(names):
        progress(f"fitting {kind}", done, len(names))
        fit, validate, test = gathered.samples(name, settings.features).split()
        arrays.append(_fit(kind, fit, validate, settings))
        learned = Learned(settings.features, settings.activation, arrays[-1])
        fits.append(
            Fit(
                microgrid=name,
                households=len(scenario.microgrids[name]),
                fleet=fleet_digest(scenario.microgrids[name]),
                samples=len(gathered.solves[name]),
                error_kw=test.error(learned.outputs(test.inputs)),
                affine_error_kw=affine_error(fit, test),
                envelope_error_kw=gathered.samples(name, "envelope").split()[2].error(0.0),
            )
        )
    progress(f"fitting {kind}", len(names), len(names))
    description = Description(
        kind=kind,
        horizon=scenario.time.horizon,
        step_seconds=scenario.time.seconds,
        features=settings.features,
        activation=settings.activation,
        gathering=gathered.gathering,
        fits=tuple(fits),
    )
    return Model(description, tuple(arrays))


def _fit(kind: str, fit: Samples, validate: Samples, settings: Learning) -> Arrays:
    if not MODES[kind].needs_torch:
        return fit_rbf(fit, validate, settings.every)
    from surrogates.fit_nn import fit_nn

    return fit_nn(fit, validate, settings)
