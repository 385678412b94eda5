"""Runs a whole grid on this machine, with a process for each node, and watches over it."""

import json
import os
import select
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from grid_operator.records.journal import (
    STATE,
    Joined,
    Measurement,
    is_entry_of,
    journal_path,
    parse_entry,
)
from node_io.files import replace_file
from tieline import logs
from tieline.launch.bundles.split import Bundles
from tieline.launch.interrupts import children_deaf_to_ctrl_c
from tieline.launch.threads import ONE_THREAD
from user_input.errors import RunError


def run_processes(bundles: Bundles, out: Path, lock: int, on_step: Callable[[int], None]) -> None:
    """Runs the nodes. They inherit `lock`, so the folder stays claimed while any of them lives."""
    nodes = [(each.role, each.name, str(each.write(out / STATE))) for each in bundles.all()]
    order = {
        "nodes": nodes,
        "out": str(out),
        "logs": asdict(logs.options),
        "settings": bundles.operator.settings.for_homes().model_dump(mode="json"),
        "path": sys.path,
    }
    watcher = _Watcher(out, len(nodes), on_step)
    with _fork_server(order, lock) as news:
        watcher.watch(news)


@contextmanager
def free_addresses(count: int) -> Iterator[list[str]]:
    """Reserves ports on loopback for the nodes.

    On Linux a port that is bound but not listening is kept for us, yet free for a node.
    """
    with ExitStack() as holders:
        addresses = []
        for _ in range(count):
            holder = holders.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            addresses.append(f"127.0.0.1:{holder.getsockname()[1]}")
        if sys.platform != "linux":
            holders.close()
        yield addresses


@contextmanager
def _fork_server(order: dict[str, Any], lock: int) -> Iterator[int]:
    news, theirs = os.pipe()
    home = str(Path(__file__).parents[3])
    program = f"import sys; sys.path.append({home!r}); from {__package__}.fork_server import main"
    with children_deaf_to_ctrl_c():
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"{program}; main()"],
            stdin=subprocess.PIPE,
            pass_fds=(theirs, lock),
            env=os.environ | ONE_THREAD,
        )
    with process:
        os.close(theirs)
        assert process.stdin
        try:
            process.stdin.write(json.dumps(order | {"news": theirs}).encode() + b"\n")
            process.stdin.flush()
            yield news
        finally:
            process.stdin.close()
            while select.select([news], [], [], 30)[0] and os.read(news, 65_536):
                pass  # The pipe closes when the last node has gone.
            os.close(news)
            process.kill()
            process.wait()


class _Watcher:
    """A killed node is a fault that the grid bears. One that reports an error ends the run."""

    def __init__(self, out: Path, count: int, on_step: Callable[[int], None]) -> None:
        self._out = out
        self._count = count
        self._on_step = on_step
        self._nodes: dict[int, dict[str, Any]] = {}
        self._journal = journal_path(out)
        self._finishing = False
        self._inode: int | None = None
        earlier = self._journal.read_bytes() if self._journal.exists() else b""
        self._read = earlier.rfind(b"\n") + 1
        self._joined = False
        self._over = False

    def watch(self, news: int) -> None:
        rest = b""
        while not self._over:
            if select.select([news], [], [], 0.2)[0]:
                if not (chunk := os.read(news, 65_536)):
                    raise RunError("The nodes were stopped from outside. Go on with --resume.")
                *lines, rest = (rest + chunk).split(b"\n")
                self._follow_journal()
                for line in lines:
                    self._hear(json.loads(line))
            self._follow_journal()

    def _hear(self, news: dict[str, Any]) -> None:
        if "pid" in news:
            self._nodes[news["pid"]] = news
        elif "failed" in news and news["fatal"]:
            raise RunError(f"The {news['failed']} failed. {news['cause']}")
        elif "ended" in news:
            self._follow_journal()
            self._bury(self._nodes.pop(news["ended"]), news["status"])

    def _bury(self, node: dict[str, Any], status: int) -> None:
        if status == 0:
            self._over |= node["role"] == "grid-operator"
            self._finishing = True
            return
        how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
        roles_left = {each["role"] for each in self._nodes.values()}
        if not self._joined or node["role"] not in roles_left:
            is_last = self._joined and node["role"] != "grid-operator"
            if not (is_last and self._finishing):
                ending = f"{how}, and no other is left" if is_last else how
                raise RunError(f"The {node['role']} {node['name']} {ending}. Go on with --resume.")
        logs.node_log(node["role"], node["name"]).warning(f"{how}; the run goes on without it")

    def _follow_journal(self) -> None:
        if (len(self._nodes) < self._count and not self._joined) or not self._journal.exists():
            return
        with self._journal.open("rb") as file:
            inode = os.fstat(file.fileno()).st_ino
            if self._inode not in (None, inode):  # It has been shortened.
                self._read = file.read().rfind(b"\n") + 1
            self._inode = inode
            file.seek(self._read)
            *lines, _ = file.read().split(b"\n")
        for line in lines:
            entry = parse_entry(line) if is_entry_of(line, Joined, Measurement) else None
            self._read += len(line) + 1
            if isinstance(entry, Joined):
                self._joined = True
                replace_file(
                    self._out / "nodes.json", json.dumps([*self._nodes.values()], indent=1)
                )
            elif isinstance(entry, Measurement):
                self._on_step(entry.step + 1)
