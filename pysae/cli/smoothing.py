"""The command for `smooth_variance`, which is a step before a fit and not an estimator."""

from typing import Any

import click

from pysae.cli import options
from pysae.cli.commands import Command, command_parameters, given_options
from pysae.cli.options import Option
from pysae.cli.run import run

_OWN = {"formula": Option('The variances and their terms, as in "vardir ~ log(n)".', required=True)}


def smoothing_command(summary: str) -> click.Command:
    def callback(**values: Any) -> None:
        raise SystemExit(run("smooth_variance", _OWN, given_options(values), diagnosing=False))

    every = _OWN | {"out": options.OUTPUT["out"]} | options.READING
    return Command(
        "smooth_variance",
        callback=callback,
        params=command_parameters(every),
        help=f"{summary}\n\nDATA is a file or the name of an example data set. The output is DATA "
        "with one more column, smoothed.",
        epilog='\b\nExample:\n  pysae smooth_variance milk --formula "SD^2 ~ log(ni)"',
    )
