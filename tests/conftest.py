import asyncio
import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # The workers share the cores.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Else each of many processes compiles anew.

from tests.support.deployed import Deployed  # noqa: E402
from tests.support.home import RealHome  # noqa: E402
from tests.support.processes import TIELINE, Started  # noqa: E402
from tieline.launch.local.processes import free_addresses  # noqa: E402
from tieline.simulation.clock import VirtualLoop  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def start(tmp_path):
    """Starts `tieline` in the background, and kills what is left of it after the test."""
    started = []

    def start(*arguments, prefix=(), program=TIELINE):
        started.append(Started([*prefix, *program, *arguments], tmp_path / f"{len(started)}.log"))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def deploy(tmp_path, start):
    with free_addresses(3) as hosts:
        yield lambda *options, **tables: Deployed(tmp_path, start, hosts, *options, **tables)


@pytest.fixture
def home(tmp_path, start):
    with free_addresses(1) as (address,):
        yield RealHome(tmp_path / "home", start, address)


@pytest.fixture
def virtual_time(monkeypatch):
    """Each run's clock goes on from where the last one's stood, after `pause` seconds."""
    state = {"now": 0.0, "pause": 0.0}

    def run_virtually(work):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.get_loop()._clock.now = state["now"] + state["pause"]
            try:
                return runner.run(work)
            finally:
                state["now"] = runner.get_loop().time()

    monkeypatch.setattr(asyncio, "run", run_virtually)
    return state


@pytest.fixture
def real_data():
    folder = os.environ.get("TIELINE_TEST_DATA")
    if not folder:
        pytest.skip("real meter data is not part of the project; TIELINE_TEST_DATA names a copy")
    return Path(folder)


def pytest_collection_finish():
    gc.freeze()  # Else each full collection looks at every library that any test imports.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    _mark_further_seeds_thorough(items)
    _group_for_workers(items)
    items.sort(key=_rank)


def _mark_further_seeds_thorough(items):
    """Leaves only a test's first seed, or first batch of seeds, to `make check`."""
    first_seeds = {}
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        seed = given.get("seed", given.get("batch"))
        if seed != first_seeds.setdefault(item.function, seed):
            item.add_marker(pytest.mark.thorough)


def _rank(item):
    """Puts the long tests first, so that no worker is left alone with one at the end."""
    is_longest = item.path.stem in ("test_guides", "test_containers")
    return not is_longest, *(not item.get_closest_marker(name) for name in ("slow", "thorough"))


def _group_for_workers(items):
    """Tests with a real home mostly wait, so they begin first and keep to four workers.

    Those with PyTorch share one worker, which imports it once.
    """
    waiting = [item for item in items if "home" in item.fixturenames]
    for index, item in enumerate(waiting):
        item.add_marker(pytest.mark.xdist_group(f"waiting-{index % 4}"))
    for item in items:
        if "test_learning" in item.nodeid or item.name.endswith("-nn]"):
            item.add_marker(pytest.mark.xdist_group("torch"))


@pytest.fixture
def hass():
    from tests.support.hass_stand_in import StandIn

    with free_addresses(1) as (address,), StandIn().serving(address) as found:
        found.address = address
        yield found


@pytest.fixture
def page():
    """An address for the owner's page."""
    with free_addresses(1) as (address,):
        yield address
