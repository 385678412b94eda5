"""The files of a user's method that a deployment takes along, for its nodes to import."""

from pathlib import Path

from gridmodel.settings import Settings
from tieline.inputs.sources import is_installed, source_of

CODE = "code"  # The folder of a deployment.


def files_to_take(settings: Settings) -> dict[Path, bytes]:
    """Returns the modules of a method's parts, each with the rest of its package.

    Installed packages are left out, since they belong in the image.
    """
    files = {}
    for module in settings.own_sources:
        source = source_of(module)
        if source is None or is_installed(source):
            continue
        root = source.parents[module.count(".") + (source.name == "__init__.py")]
        top = root / source.relative_to(root).parts[0]
        for path in top.rglob("*.py") if top.is_dir() else [top]:
            files[CODE / path.relative_to(root)] = path.read_bytes()
    return files
