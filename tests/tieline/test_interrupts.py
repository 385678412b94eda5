"""A signal stops a process in silence, at whichever line it strikes."""

import subprocess
import sys

import pytest

from tests.support.processes import PATIENCE

PRELUDE = """
import asyncio, signal, sys, time
from tieline.launch.exits import guarded
from tieline.launch.local.forks import STOPPED, Forks

class Struck:
    def __init__(self, number=signal.SIGTERM):
        self.number = number

    def __del__(self):
        signal.raise_signal(self.number)

def strike_at(name, event="call", number=signal.SIGTERM):
    def watch(frame, happened, _):
        if (frame.f_code.co_qualname, happened) == (name, event):
            sys.setprofile(None)
            signal.raise_signal(number)

    sys.setprofile(watch)

def go_on():
    time.sleep(20)
    print("went on", flush=True)
"""
AS_A_NODE = """
forks = Forks(lambda name, error: print(error, flush=True))
forks.fork("node", work)
print([status == STOPPED for _, status in forks.ended(block=True)])
"""
MOMENTS = {
    "in a finaliser": """
def work():
    Struck()
    go_on()
""",
    "in one finaliser, and again while that is put off": """
def work():
    strike_at("_keep_interrupt", "c_return", signal.SIGALRM)
    Struck()
    go_on()
""",
    "in a library that drops every error as it loads": """
from importlib.machinery import ModuleSpec

class Library:
    def find_spec(self, name, *_):
        return ModuleSpec(name, self) if name == "library" else None

    def create_module(self, _):
        pass

    def exec_module(self, _):
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException:
            pass

def work():
    sys.meta_path.append(Library())
    import library
    go_on()
""",
    "while a loop is being made": """
def work():
    strike_at("BaseSelectorEventLoop._make_self_pipe")
    asyncio.run(asyncio.sleep(20))
""",
    "before a loop's first task is queued": """
def work():
    strike_at("BaseEventLoop.call_soon")
    asyncio.run(asyncio.sleep(20))
""",
    "as a loop wakes a task": """
async def serve():
    strike_at("Handle._run")
    await asyncio.sleep(0)
    await asyncio.sleep(20)

def work():
    asyncio.run(serve())
""",
    "as a loop ends": """
async def serve():
    loop = asyncio.get_running_loop()
    left_over.append(loop.create_task(asyncio.sleep(20)))
    loop.call_soon(signal.raise_signal, signal.SIGTERM)

left_over = []

def work():
    asyncio.run(serve())
""",
}


def python(*parts):
    command = [sys.executable, "-c", "".join([PRELUDE, *parts])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("moment", MOMENTS)
def test_sigterm_stops_a_command(moment):
    assert python(MOMENTS[moment], "guarded(work)") == (130, "", "Stopped.\n")


@pytest.mark.parametrize("moment", MOMENTS)
def test_sigterm_stops_a_forked_node_which_has_then_not_failed(moment):
    assert python(MOMENTS[moment], AS_A_NODE) == (0, "[True]\n", "")


def test_ctrl_c_that_a_library_turns_into_text_stops_a_command():
    program = """
def work():
    raise ValueError("Error building `literal` serializer:\\n  KeyboardInterrupt: ")

guarded(work)
"""
    assert python(program) == (130, "", "Stopped.\n")


def test_ctrl_c_in_a_finaliser_stops_a_command():
    program = """
def work():
    Struck(signal.SIGINT)
    go_on()

signal.signal(signal.SIGINT, signal.default_int_handler)
guarded(work)
"""
    assert python(program) == (130, "", "Stopped.\n")


@pytest.mark.parametrize("wait", ["go_on()", "await asyncio.sleep(20)"], ids=["busy", "idle"])
def test_a_loop_is_interrupted_once_and_its_tasks_may_tidy_up(wait):
    program = f"""
async def tidy():
    try:
        await asyncio.sleep(20)
    finally:
        signal.raise_signal(signal.SIGTERM)
        await asyncio.sleep(1.2)
        print("tidied")

async def serve():
    left_over.append(asyncio.create_task(tidy()))
    await asyncio.sleep(0)
    signal.raise_signal(signal.SIGTERM)
    {wait}

left_over = []
guarded(lambda: asyncio.run(serve()))
"""
    assert python(program) == (130, "tidied\n", "Stopped.\n")


def test_an_interrupt_that_was_put_off_does_not_outlast_the_work():
    program = """
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM})
guarded(Struck)
time.sleep(0.05)
signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGALRM})
"""
    assert python(program) == (0, "", "")


def test_any_other_error_of_a_finaliser_is_still_shown():
    status, _, errors = python("guarded(lambda: Struck('no signal'))")
    assert status == 0
    assert "TypeError" in errors
