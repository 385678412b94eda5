"""Finds the files of a user's modules, so that results can say which code ran."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from sysconfig import get_path

from user_input.errors import InputError


def source_of(module: str) -> Path | None:
    """Returns a module's file. A notebook has none."""
    place = getattr(sys.modules.get(module), "__file__", None)
    with suppress(ImportError, ValueError):
        place = place or getattr(find_spec(module), "origin", None)
    return Path(place) if place and Path(place).is_file() else None


def is_installed(source: Path) -> bool:
    """Whether a file is of Tieline, of Python or of an installed package."""
    folders = [Path(get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    return any(map(source.is_relative_to, [*folders, Path(__file__).parents[1]]))


def source_digests(modules: Iterable[str]) -> dict[str, str]:
    """Returns the start of the SHA-256 of each module that has a file."""
    sources = {module: source_of(module) for module in sorted(modules)}
    return {
        module: sha256(source.read_bytes()).hexdigest()[:16]
        for module, source in sources.items()
        if source
    }


def require_sources(digests: Mapping[str, str]) -> None:
    """Refuses to run a node with other code than the run began with."""
    found = source_digests(digests)
    for module, digest in digests.items():
        if module not in found:
            raise InputError(f"The module {module} is missing. Name its folder with --code.")
        if found[module] != digest:
            raise InputError(
                f"{source_of(module)} is not the code that this run was set up with. "
                "Bring that back, or deploy again."
            )
