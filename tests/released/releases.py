"""The releases whose programs and saved results must keep working, by their commits."""

import pytest

from tests.released import calls_45fcf93, calls_d3411cb

RELEASES = {calls.FOLDER.name: calls for calls in (calls_45fcf93, calls_d3411cb)}


def every_call(is_wanted=lambda calls, name: True):
    """Runs a test for each call of each release, with the module of calls and the call's name."""
    return pytest.mark.parametrize(
        ("calls", "name"),
        [
            pytest.param(calls, name, id=f"{release}/{name}")
            for release, calls in RELEASES.items()
            for name in calls.CALLS
            if is_wanted(calls, name)
        ],
    )
