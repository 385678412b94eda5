"""Runs the code of an earlier release, from the project's history."""

import sys

import pytest

from tests.support.processes import ROOT, sh, works


def program_of(commit, folder):
    """The command that stands for `tieline` as it was at this commit."""
    if not works("git", "-C", ROOT, "cat-file", "-e", commit):
        pytest.skip("this copy of the project has no history")
    archive = folder / "release.zip"
    sh("git", "-C", ROOT, "archive", f"--output={archive}", commit)
    lines = [
        f"import sys; sys.path[0] = {str(archive)!r}",
        "import agents.prox; assert 'release.zip' in agents.__file__",
        "from tieline.cli import main; main()",
    ]
    return [sys.executable, "-c", "\n".join(lines)]
