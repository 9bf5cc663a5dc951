import io

import pandas as pd
from click.testing import CliRunner
from numpy.testing import assert_allclose

from pysae import mseFH
from pysae.cli import main
from validation.cases.fay_herriot import MILK

DEMO = ["mseFH", "milk", "--formula", MILK["formula"], "--vardir", MILK["vardir"]]


def invoke(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def test_the_demo_prints_the_fit():
    done = invoke(*DEMO)
    assert done.exit_code == 0
    assert "refvar 0.0185502" in done.stdout


def test_a_dash_prints_only_the_table(milk):
    table = pd.read_csv(io.StringIO(invoke(*DEMO, "--method", "ML", "--out", "-").stdout))
    assert_allclose(table.mse, mseFH(**MILK, method="ML", data=milk).mse, rtol=1e-12)


def test_a_mistake_gives_a_message_and_no_traceback():
    done = invoke(*DEMO[:-1], "sd^2")
    assert done.exit_code != 0
    assert "Did you mean 'SD'" in done.stderr
