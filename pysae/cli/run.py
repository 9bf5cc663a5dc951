"""Running one command."""

import warnings
from pathlib import Path
from typing import Any

import click
import pandas as pd

import pysae
from pysae.errors import InputError
from pysae.reports.files import replacing


def run(function: str, arguments: dict[str, Any]) -> None:
    source, out = arguments.pop("data"), arguments.pop("out", None)
    page = arguments.pop("report", None)
    if "seed" in arguments:
        arguments["rng"] = arguments.pop("seed")
    try:
        is_file = Path(source).is_file()
        if is_file and out and Path(out).exists() and Path(out).samefile(source):
            raise InputError(f"--out {out} is the input. Name another file.")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: click.echo(f"Warning: {message}", err=True)
            data = pd.read_csv(source) if is_file else pysae.data(source)
            if "proxmat" in arguments and not Path(arguments["proxmat"]).is_file():
                arguments["proxmat"] = pysae.data(arguments["proxmat"])
            if function == "rfh":
                near, periods = arguments.pop("W", None), arguments.pop("nTime", None)
                if near and periods:
                    arguments["correlation"] = pysae.corSAR1AR1(periods, near)
                elif near or periods:
                    arguments["correlation"] = (
                        pysae.corSAR1(near) if near else pysae.corAR1(periods)
                    )
            result = getattr(pysae, function)(data=data, **arguments)
        if page:
            result.report(page)
        if out == "-":
            click.echo(result.to_frame().to_csv(index=False), nl=False)
            return
        if out:
            with replacing(out) as draft:
                result.to_frame().to_csv(draft, index=False)
        click.echo(result.summary())
    except (InputError, OSError) as error:
        raise click.ClickException(str(error)) from None
