"""Tieline as a user gets it: built into a wheel, and unpacked away from the clone."""

import os
import sys

from tests.support.processes import copy_of_the_project, sh


def wheel_installed(folder):
    """Returns the environment in which that copy is the one imported, and PyTorch is missing."""
    source, site = copy_of_the_project(folder / "source"), folder / "site"
    sh(sys.executable, "-m", "hatchling", "build", "--target=wheel", cwd=source)
    sh(sys.executable, "-m", "zipfile", "--extract", *source.glob("dist/*.whl"), site)
    (site / "torch.py").write_text("raise ImportError('torch is not to be used')")
    environment = os.environ | {"PYTHONPATH": str(site)}
    where = sh(sys.executable, "-c", "import tieline; print(tieline)", cwd=folder, env=environment)
    assert str(site) in where.stdout
    return environment
