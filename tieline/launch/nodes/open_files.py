"""Makes sure that the system lets a node hold a connection to each of its members."""

import resource

from user_input.errors import RunError

_OWN_FILES = 64


def allow_connections(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = count + _OWN_FILES
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise RunError(
            f"{count} connections need {needed} open files, and the hard limit is {hard}. "
            f"Raise it (`ulimit -Hn {needed}` as root, or `nofile` in limits.conf), or use "
            "--transport memory."
        )
    wanted = needed + count  # A member that reconnects has two connections for a moment.
    if soft != resource.RLIM_INFINITY and soft < wanted:
        raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
