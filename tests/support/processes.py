"""Starts commands, waits on conditions, and ends only what it started."""

import atexit
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

ROOT = Path(__file__).parents[2]
TIELINE = [sys.executable, "-m", "tieline"]
PATIENCE = 180  # Seconds. Only a hang takes this long.


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.01)
    return found


def sh(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=1800, **options
    )
    assert not check or done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
    return done


def works(*command):
    return bool(shutil.which(command[0])) and sh(*command, check=False).returncode == 0


def copy_of_the_project(folder):
    left_out = (".*cache", ".git", ".venv*", ".hypothesis", "__pycache__")

    def ignored(place, names):
        ours = {"results"} if Path(place) == ROOT else set()
        return shutil.ignore_patterns(*left_out)(place, names) | ours

    return shutil.copytree(ROOT, folder, ignore=ignored)


def tieline(*arguments, status=0, cwd=".", env=None):
    """Runs a command. One with an environment of its own gets a new interpreter too."""
    arguments = list(map(str, arguments))
    if env:
        done = sh(*TIELINE, *arguments, check=False, cwd=cwd, env=env)
    else:
        done = _in_a_warm_fork(arguments, Path(cwd).absolute())
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@cache
def _warm_server():
    command = [sys.executable, "-m", "tests.support.warm"]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    server = subprocess.Popen(command, cwd=ROOT, text=True, start_new_session=True, **pipes)
    atexit.register(server.communicate)
    return server


def _in_a_warm_fork(arguments, cwd):
    server = _warm_server()
    with TemporaryDirectory() as folder:
        outputs = {name: f"{folder}/{name}" for name in ("stdout", "stderr")}
        request = {"arguments": arguments, "cwd": str(cwd), "env": dict(os.environ), **outputs}
        print(json.dumps(request), file=server.stdin, flush=True)
        try:
            assert select.select([server.stdout], [], [], 600)[0], "the command hangs"
        except BaseException:
            os.killpg(server.pid, signal.SIGKILL)
            _warm_server.cache_clear()
            raise
        status = int(server.stdout.readline())
        texts = (Path(path).read_text() for path in outputs.values())
        return subprocess.CompletedProcess(arguments, status, *texts)


def steps_written(out):
    path = out / "steps.csv"
    return path.read_text().count("\n") - 1 if path.exists() else 0


def nodes_of(out):
    path = out / "nodes.json"
    wait_for(path.exists, "nodes.json")
    return json.loads(path.read_text())


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


class Started:
    """A command in the background, with its output in a file."""

    def __init__(self, command, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=log,
                stderr=log,
                env=os.environ | {"TIELINE_LOG_LEVEL": "info"},
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def says(self, text, times=1):
        def said():
            over = self.process.poll() is not None
            assert self.log.count(text) >= times or not over, self.log
            return self.log.count(text) >= times

        wait_for(said, repr(text))

    def ends(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, 9)
        self.process.wait()
