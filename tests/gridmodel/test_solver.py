"""Programs of one shape share a solver, and no answer may depend on that."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridmodel.assets.storage import add_store
from gridmodel.program import Program


def store_program(seed):
    """A store that buys at random prices. The first steps of some cannot buy at all."""
    random = np.random.default_rng(seed)
    program = Program(is_quick=True)
    most_kw = random.uniform(1, 50) * (np.arange(24) >= random.integers(3))
    bought = program.variables(0.0, most_kw, random.uniform(0, 100, 24), random.uniform(0.1, 9))
    add_store(program, [(bought, random.uniform(0.8, 1))], random.random(24), 3, 0, 9, 0.99, 0.5)
    return program, bought


def answers(seeds):
    """Solves each program twice, as in two rounds. A new thread begins with no solver."""

    def solved():
        programs = {seed: store_program(seed) for seed in seeds}
        return {
            (seed, price): program.solve((bought, price * np.arange(24))).values.tolist()
            for price in (0.0, 3.0)
            for seed, (program, bought) in programs.items()
        }

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(solved).result()


def test_an_answer_is_the_same_to_the_last_bit_whatever_was_solved_before():
    together = answers(range(12))
    assert answers(range(11, -1, -1)) == together
    for seed in range(12):
        assert answers([seed]).items() <= together.items()
    assert together[0, 0.0] != together[0, 3.0]


def test_a_program_that_outgrows_its_first_tables_keeps_what_came_before():
    program = Program()
    aims = [np.linspace(-2, 2, size) for size in (700, 900, 5000)]
    columns = [program.variables(-np.inf, np.inf, -aim, 1.0) for aim in aims]
    for own in columns:
        program.at_most(np.ones(len(own)), (own, 1.0))
    values = program.solve().values
    for own, aim in zip(columns, aims, strict=True):
        assert values[own] == pytest.approx(aim.clip(max=1), abs=1e-3)
