"""Seeded sweeps of which `make test` runs the start, and `make test-slow` the rest."""

import pytest


def slow_after(count, values):
    """The values as a test's parameters, with all but the first `count` marked slow."""
    values = list(values)
    return values[:count] + [pytest.param(one, marks=pytest.mark.slow) for one in values[count:]]
