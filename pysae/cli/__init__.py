"""The command line. This module and the catalogue import no numerical library."""

from typing import Any

import click

from pysae import __version__
from pysae.cli import catalogue
from pysae.cli.catalogue import COMMANDS, Command, Option

_SOURCES = (
    "DATA is a file (delimited text, Excel, Parquet, Stata, SPSS, SAS, .rds or .RData) or the name "
    "of an example data set."
)
_TABLES = " So is a TABLE, which may end in :COLUMN,COLUMN to choose its columns."


def _option(key: str, option: Option) -> click.Option:
    name = option.argument or key
    spellings = [
        option.alias or name.rstrip("_"),
        name.rstrip("_"),
        name.rstrip("_").lower().replace("_", "-"),
    ]
    kind = {"is_flag": True, "default": None} if option.type is bool else {"type": option.type}
    declared = [*(f"--{spelling}" for spelling in dict.fromkeys(spellings)), name]
    settings: dict[str, Any] = {"required": option.required, "multiple": option.multiple, **kind}
    return click.Option(declared, help=option.help, **settings)


def _command(name: str, command: Command, diagnosing: bool = False) -> click.Command:
    def callback(**values: Any) -> None:
        from pysae.cli.run import run

        given = {
            key: value
            for key, value in values.items()
            if value is not None and value is not False and value != ()
        }
        raise SystemExit(run(name, given, diagnosing))

    options = {key: catalogue.OPTIONS[key] for key in command.arguments.split()} | catalogue.OUTPUT
    options |= (
        catalogue.DIAGNOSIS | {"progress": catalogue.OPTIONS["progress"]}
        if diagnosing
        else catalogue.CROSSCHECK
    )
    options |= (catalogue.REPORT if command.has_model else {}) | catalogue.READING
    return click.Command(
        name,
        callback=callback,
        params=[click.Argument(["data"]), *(_option(*item) for item in options.items())],
        help=f"{command.summary}\n\n{_SOURCES}"
        + _TABLES * bool(set(options) & set(catalogue.TABLES)),
        epilog=f"\b\nExample:\n  pysae {'diagnose ' * diagnosing}{name} {command.example}",
    )


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


class _Diagnose(_Commands):
    """Takes an estimator's name, or else tells the area-level model from the options."""

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args and args[0] not in self.commands:
            flags = [argument.partition("=")[0].lower() for argument in args]
            name = "eblupFH"
            if "--proxmat" in flags:
                name = "eblupSTFH" if {"--time", "--t"} & set(flags) else "eblupSFH"
            elif "--dom" in flags:
                name = "eblupFH3" if "--subdom" in flags else "eblupFH2"
            elif flags.count("--vardir") > 1:
                name = "eblupMFH"
            args = [name, *args]
        return super().resolve_command(ctx, args)


diagnose = _Diagnose(
    "diagnose",
    [_command(name, command, True) for name, command in COMMANDS.items() if command.has_model],
    help="Residuals, leverages and the influence of each domain.\n\nGive an estimator's command. "
    "For an area-level model its name may be left out.",
    epilog=f"\b\nExample:\n  pysae diagnose mseFH {COMMANDS['mseFH'].example}",
)


@click.group(
    cls=_Commands,
    commands=[*(_command(name, command) for name, command in COMMANDS.items()), diagnose],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done; 1 a comparison failed; 2 a mistake in the command or the data; "
    "3 the fit did not converge; 4 R is not available; 130 interrupted.",
)
@click.version_option(__version__, prog_name="pysae")
def main() -> None:
    """Small area estimation, equal to R's sae and saeRobust."""
