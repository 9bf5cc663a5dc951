"""The model that `pysae diagnose` takes when none is named."""

import pytest

from pysae.cli import _model_of


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--area", "eblupFH"),
        ("--area --time", "eblupFH2"),
        ("--area --subdom", "eblupFH3"),
        ("--area --subdom --time", "eblupFH3"),
        ("--area --proxmat", "eblupSFH"),
        ("--area --proxmat --time", "eblupSTFH"),
    ],
)
def test_area_stands_for_dom(flags, model):
    assert _model_of(["--formula", "--vardir", *flags.split()]) == model
