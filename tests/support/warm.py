"""Runs `python -m tieline` in forks of a process that has already imported the libraries.

That spares each command more than a second. A request is a line of JSON on standard input, and
the answer is a line with the command's exit status.
"""

import gc
import json
import os
import runpy
import sys

import tieline.api
import tieline.cli.commands
import tieline.results.report.page  # noqa: F401


def become_command(arguments, cwd, env, stdout, stderr):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in ((1, stdout), (2, stderr)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.path[0] = cwd
    sys.argv[1:] = arguments
    runpy.run_module("tieline", run_name="__main__", alter_sys=True)
    sys.exit()


if __name__ == "__main__":
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            become_command(**json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
