"""Finds Docker and Compose, and runs commands."""

import shutil
import subprocess

import pytest

from tests.support.processes import ROOT


def sh(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=1800, **options
    )
    assert not check or done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
    return done


def works(*command):
    return bool(shutil.which(command[0])) and sh(*command, check=False).returncode == 0


def compose_command():
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    for command in (["docker", "compose"], ["docker-compose"]):
        if works(*command, "version"):
            return command
    pytest.skip("Docker has no Compose here")


def copy_of_the_project(folder):
    left_out = (".*cache", ".git", ".venv*", ".hypothesis", "results", "__pycache__")
    return shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*left_out))
