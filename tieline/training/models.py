"""Finds the models that a run needs: given ones, the shipped ones, or newly trained ones."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from surrogates.model_file import Model, read_model
from tieline.inputs.digests import fleet_digest
from tieline.inputs.loading import BUILT_IN, AnyPath
from tieline.inputs.scenario import Scenario
from tieline.launch.progress import Progress
from tieline.logs import node_log
from tieline.modes import LEARNED
from tieline.training.fitting import NEEDS_TORCH, can_train, train
from user_input.errors import InputError


def obtain_models(
    scenario: Scenario,
    modes: Sequence[str],
    given: AnyPath | None,
    keep_in: Path,
    reuse: bool,
    overwrite: bool,
    progress: Progress,
) -> dict[str, Model]:
    """Loads or trains the models that these modes need.

    What has to be trained is kept in `keep_in`. Without torch, nn is then left out.
    """
    wanted = [mode for mode in modes if mode in LEARNED]
    if given is not None:
        return {mode: load_model(Path(given), mode, scenario) for mode in wanted}
    if wanted and _is_like_the_built_in(scenario):
        with suppress(InputError):
            return {mode: load_model(BUILT_IN, mode, scenario) for mode in wanted}
    kept = [mode for mode in wanted if reuse and (keep_in / f"{mode}.npz").exists()]
    lacking = [mode for mode in wanted if mode not in kept and can_train(mode)]
    if lacking:
        train(scenario, lacking, out=keep_in, overwrite=overwrite, progress=progress)
    return {mode: load_model(keep_in, mode, scenario) for mode in kept + lacking}


def obtain_model(
    scenario: Scenario,
    mode: str,
    given: AnyPath | None,
    keep_in: Path,
    reuse: bool,
    overwrite: bool,
    progress: Progress,
) -> Model | None:
    """Loads or trains the model of a mode that must run. It is None if the mode needs none."""
    found = obtain_models(scenario, [mode], given, keep_in, reuse, overwrite, progress)
    if mode in LEARNED and mode not in found:
        raise InputError(NEEDS_TORCH)
    return found.get(mode)


def load_model(folder: Path, mode: str, scenario: Scenario) -> Model:
    path = folder / f"{mode}.npz"
    try:
        model = read_model(path.read_bytes(), path)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. `tieline train --out {folder}` makes it."
        ) from None
    if misfit := _misfit(model, mode, scenario):
        raise InputError(f"{path} does not fit this scenario: {misfit}. Train again.")
    if scenario.time.is_live:
        return model
    label = scenario.settings("none").label
    window = model.description.gathering
    times = window.start, window.end, label(0), label(scenario.time.end)
    learned_from, learned_to, start, end = (datetime.fromisoformat(t[:19]) for t in times)
    if start < learned_to and learned_from < end:
        node_log("launcher", mode).warning("the model was trained on steps that this run evaluates")
    return model


def _misfit(model: Model, mode: str, scenario: Scenario) -> str | None:
    described = model.description
    time = scenario.time
    if described.kind != mode:
        return f"its kind is {described.kind}, not {mode}"
    if described.horizon != time.horizon:
        return f"its horizon is {described.horizon}, not {time.horizon}"
    if described.step_seconds != time.seconds:
        return f"its step_minutes is {described.step_seconds / 60:g}, not {time.step_minutes:g}"
    fleets = {fit.microgrid: fit.fleet for fit in described.fits}
    for name in filter(scenario.file.surrogate.replaces, scenario.microgrids):
        if name not in fleets:
            return f"it has no microgrid {name!r}"
        if fleets[name] != fleet_digest(scenario.microgrids[name]):
            return f"it is for another fleet of batteries in {name!r}"
    return None


def _is_like_the_built_in(scenario: Scenario) -> bool:
    changed = scenario.file.surrogate.model_dump(
        exclude_defaults=True, exclude={"microgrids", "final"}
    )
    return scenario.readings is None and not changed
