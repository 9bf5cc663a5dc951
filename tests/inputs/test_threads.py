"""What one thread does to its seed or its warnings stays in that thread."""

import contextvars
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import pysae
from pysae.errors import DataWarning, muted, warn, warning_log
from pysae.saerobust import synthetic


def draw(rng=None):
    return synthetic.testResponse([1, 2, 3], rng=rng).tolist()


def in_a_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_another_thread_neither_resets_nor_uses_the_stream():
    pysae.set_seed(1)
    alone = [draw(), draw()]
    pysae.set_seed(1)
    first = draw()
    assert in_a_thread(draw) != alone[1]
    assert in_a_thread(lambda: pysae.set_seed(2) or draw()) == draw(2)
    in_a_thread(lambda: pysae.set_seed(None))
    assert [first, draw()] == alone


def test_a_seed_lasts_from_one_notebook_cell_to_the_next():
    contextvars.Context().run(pysae.set_seed, 3)
    assert contextvars.Context().run(draw) == draw(3)


def test_muting_keeps_the_message_and_spares_other_threads():
    with pytest.warns(DataWarning) as shown:
        filters = list(warnings.filters)
        with muted(), warning_log() as log:
            warn(DataWarning, "here")
            in_a_thread(lambda: warn(DataWarning, "there"))
            assert warnings.filters == filters
        warn(DataWarning, "after")
    assert log == ["here"]
    assert [str(each.message) for each in shown] == ["there", "after"]
