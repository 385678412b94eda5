"""Docker without a registry: a stand-in for the official Python image, built on this machine."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support.processes import ROOT

OFFICIAL = "python:3.12-slim"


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


def base_image(folder):
    """The official image if the engine has it. Otherwise Debian's Python with a folder of wheels."""
    if works("docker", "image", "inspect", OFFICIAL):
        return OFFICIAL
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"] + project["build-system"]["requires"]
    name = f"tieline-test-base:{hashlib.sha256(repr(needs).encode()).hexdigest()[:12]}"
    if works("docker", "image", "inspect", name):
        return name
    if os.geteuid() or not shutil.which("debootstrap"):
        pytest.skip(f"`docker pull {OFFICIAL}` first; or run as root with debootstrap installed")

    root = folder / "root"
    sh("debootstrap", "--variant=minbase", "--include=python3,python3-pip", "bookworm", root)
    platforms = [f"manylinux_2_{n}_{os.uname().machine}" for n in range(17, 37)]
    platforms += [f"manylinux2014_{os.uname().machine}"]
    sh(
        *(sys.executable, "-m", "pip", "download", "--dest", root / "wheels", *needs),
        *("--only-binary=:all:", "--python-version=3.11", *(f"--platform={p}" for p in platforms)),
    )
    (root / "etc/pip.conf").write_text(
        "[global]\nno-index = true\nfind-links = /wheels\nbreak-system-packages = true\n"
    )
    sh("tar", "-C", root, "--exclude=./var/cache/apt", "-cf", folder / "root.tar", ".")
    sh(
        "docker",
        "import",
        "--change=ENV PATH=/usr/local/bin:/usr/bin:/bin",
        folder / "root.tar",
        name,
    )
    shutil.rmtree(folder)
    return name


def copy_of_the_project(folder):
    left_out = (".*cache", ".git", ".venv*", ".hypothesis", "results", "__pycache__")
    return shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*left_out))
