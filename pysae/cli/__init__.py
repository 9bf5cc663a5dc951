"""The command line. This module and the catalogue import no numerical library."""

from typing import Any

import click

from pysae import __version__
from pysae.cli.catalogue import COMMANDS, OPTIONS, Command


def _option(name: str) -> click.Option:
    option = OPTIONS[name]
    name = option.argument or name
    spellings = dict.fromkeys([option.flag or name, name, name.lower().replace("_", "-")])
    return click.Option(
        [*(f"--{spelling}" for spelling in spellings), name],
        type=option.type,
        required=option.required,
        multiple=option.multiple,
        help=option.help,
    )


def _command(name: str, command: Command) -> click.Command:
    def callback(**arguments: Any) -> None:
        from pysae.cli.run import run

        run(name, {key: value for key, value in arguments.items() if value not in (None, ())})

    parameters = [
        click.Argument(["data"]),
        *map(_option, command.arguments.split()),
        click.Option(["--report"], metavar="FILE", help="Write an HTML report here."),
        click.Option(
            ["--out"], metavar="FILE", help="Write the estimates here; - prints only them, as CSV."
        ),
    ]
    return click.Command(
        name,
        callback=callback,
        params=parameters,
        help=f"{command.summary}\n\nDATA is a file or the name of an example data set.",
        epilog=f"\b\nExample:\n  pysae {name} {command.example}",
    )


@click.group(commands=[_command(name, command) for name, command in COMMANDS.items()])
@click.version_option(__version__, prog_name="pysae")
def main() -> None:
    """Small area estimation, equal to R's sae and saeRobust."""
