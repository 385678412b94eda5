"""Where the points of a sweep run: in this process, on all cores, or on any executor."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

from tieline.launch.interrupts import children_deaf_to_ctrl_c
from user_input.errors import InputError, RunError

T = TypeVar("T")
_DASK_SECONDS = 15
_LOST = (
    "The runs were cancelled, as when a Dask scheduler is lost. Those that have ended are kept, so "
    "run the same command again to go on."
)


@dataclass(frozen=True)
class Workers:
    """A user's `executor`, or else a new process for each point, so many `jobs` at a time.

    No `jobs` stands for all cores, and 0 for this process alone. A new process is forked with the
    module `preloaded`. Without one it starts from nothing, so that its memory is all its own.
    """

    executor: Executor | None = None
    jobs: int | None = None
    preloaded: str = ""

    @property
    def share_memory(self) -> bool:
        """Whether they are in this process, so that nothing need be pickled."""
        if self.executor is None:
            return self.jobs == 0
        return isinstance(self.executor, ThreadPoolExecutor)

    def finished(self, calls: Mapping[str, Callable[[], T]]) -> Generator[tuple[str, T]]:
        """Makes the calls, and yields the key and the result of each as it ends."""
        if self.executor is None and self.jobs == 0:
            yield from ((key, call()) for key, call in calls.items())
            return
        with nullcontext(self.executor) if self.executor else self._processes() as executor:
            with nullcontext() if self.executor else children_deaf_to_ctrl_c():
                keys = {executor.submit(call): key for key, call in calls.items()}
            try:
                for future in as_completed(keys):
                    yield keys[future], future.result()
            except BrokenExecutor:
                raise RunError(
                    "A worker was killed, perhaps for lack of memory. Go on with fewer --jobs."
                ) from None
            except CancelledError:
                raise RunError(_LOST) from None
            finally:
                for future in keys if self.executor else ():
                    future.cancel()

    @contextmanager
    def _processes(self) -> Iterator[Executor]:
        multiprocessing.set_forkserver_preload([self.preloaded])
        context = multiprocessing.get_context("forkserver" if self.preloaded else "spawn")
        before = set(multiprocessing.active_children())
        with ProcessPoolExecutor(self.jobs, context, _follow_parent, max_tasks_per_child=1) as pool:
            try:
                yield pool
            except BaseException:
                for worker in set(multiprocessing.active_children()) - before:
                    worker.kill()
                raise


def _follow_parent() -> None:
    """Makes a worker leave Ctrl-C to its parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Connects to a Dask scheduler, if there is an address.

    Dask gives the points of a worker that dies to the others.
    """
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'tieline[dask]'") from None
    for name in ("distributed", "distributed.client"):  # They log a lost scheduler as a traceback.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_DASK_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}. {error}") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise RunError(
                "One point has killed several of Dask's workers, perhaps for lack of memory."
            ) from None
        except Exception:  # Dask raises many kinds once its scheduler is gone.
            if client.status == "running":
                raise
            raise RunError(_LOST) from None
