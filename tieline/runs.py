"""Runs one mode on one scenario."""

import shutil
import weakref
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

from gridmodel.errors import InputError
from gridmodel.names import suggestion
from gridmodel.settings import MODES, Mode
from tieline.execution import Job, Transport
from tieline.models import obtain_model
from tieline.nodes.entity import Factory
from tieline.progress import Progress, silently
from tieline.report.runs import write_report
from tieline.results import Results
from tieline.scenarios import AnyPath, ScenarioLike, resolve


def run(
    scenario: ScenarioLike = None,
    mode: str = "envelope",
    *,
    out: AnyPath | None = None,
    transport: Transport = "tcp",
    steps: int | None = None,
    link: str | None = None,
    models: AnyPath | None = None,
    surrogate: Factory | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silently,
) -> Results:
    """Run the MPC loop. Without `out`, the files last as long as the results do.

    With `mode="custom"`, `surrogate` is called once for each microgrid to make its surrogate.
    """
    checked = checked_mode(mode, surrogate)
    if surrogate and checked != "custom":
        raise InputError('A surrogate of your own needs mode="custom".')
    scenario, folder = resolve(scenario, steps, link), Folder(out)
    job = Job(scenario, checked, folder.path, transport, resume, overwrite, custom=surrogate)
    job.check()
    model = obtain_model(
        scenario, mode, models, folder.path / "models", resume, overwrite, progress
    )
    results = replace(job, model=model).execute(progress)
    if out is not None:
        write_report([results], folder.path / "report.html")
    return folder.kept_by(results)


def checked_mode(mode: str, surrogate: Factory | None = None) -> Mode:
    known: tuple[Mode, ...] = (*MODES, "custom") if surrogate else MODES
    if mode not in known:
        raise InputError(f"Unknown mode {mode!r}; {suggestion(mode, known)}")
    return mode


class Folder:
    """The user's folder, or a temporary one that goes when the last results in it do."""

    def __init__(self, out: AnyPath | None) -> None:
        self.path = Path(mkdtemp(prefix="tieline-") if out is None else out)
        if out is None:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def kept_by(self, results: Results) -> Results:
        weakref.finalize(results, lambda folder: None, self)
        return results
