"""The command line: a command for each declared estimator.

Listing the commands imports no numerical library. Each is built only when it is asked for.
"""

import os
from collections import Counter
from typing import Any

import click

from pysae import __version__
from pysae.cli.migrating import migrate
from pysae.cli.terminal import allow_any_text
from pysae.core.registry import estimators

_SMOOTHING = "Smooth sampling variances with a generalised variance function."


class _Estimators(click.Group):
    diagnosing = False

    def main(self, *args: Any, **kwargs: Any) -> Any:
        allow_any_text()
        # On Windows, click would read a formula's *, ~, $ and % as a shell reads a file's name.
        kwargs.setdefault("windows_expand_args", False)
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        """Exit code 1 is kept for a failed comparison, so nothing else may end with it."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # While the libraries load.
            click.echo("Error: Interrupted.", err=True)
            raise SystemExit(130) from None
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("PYSAE_TRACEBACK"):
                raise
            click.echo(
                f"Error: pysae failed unexpectedly ({type(error).__name__}: {error}). This is a "
                "fault in pysae. Set PYSAE_TRACEBACK=1 for the details to report.",
                err=True,
            )
            raise SystemExit(70) from None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*estimators(), "smooth_variance", *self.commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "smooth_variance" and not self.diagnosing:
            from pysae.cli.commands import smoothing_command

            return smoothing_command(_SMOOTHING)
        if cmd_name not in estimators():
            return self.commands.get(cmd_name)
        from pysae.cli.commands import build_command

        return build_command(estimators()[cmd_name], self.diagnosing)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        summaries = {name: entry.summary for name, entry in estimators().items()}
        summaries |= {name: own.get_short_help_str(80) for name, own in self.commands.items()}
        summaries["smooth_variance"] = _SMOOTHING
        with formatter.section("Commands"):
            formatter.write_dl([(name, summaries[name]) for name in self.list_commands(ctx)])


class _Diagnose(_Estimators):
    """Takes an estimator's name, or else tells the area-level model from the options."""

    diagnosing = True

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in estimators() if self.get_command(ctx, name) is not None]

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args and args[0] not in estimators():
            args = [_model_of([argument.partition("=")[0].lower() for argument in args]), *args]
        return super().resolve_command(ctx, args)


def _model_of(flags: list[str]) -> str:
    """The estimator that these flags imply. Of several, it is the one that needs most of them."""
    counts = {
        name: len(needed.split())
        for name, entry in estimators().items()
        for needed in entry.stated("implied_by", ())
        if Counter(needed.split()) <= Counter(flags)
    }
    return max(counts, key=counts.__getitem__)


diagnose = _Diagnose(
    "diagnose",
    help="Residuals, leverages and the influence of each domain.\n\nGive an estimator's command. "
    "For an area-level model its name may be left out.",
    epilog='\b\nExample:\n  pysae diagnose milk --formula "yi ~ as.factor(MajorArea)" '
    '--vardir "SD^2"',
)


@click.group(
    cls=_Estimators,
    commands=[diagnose, migrate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done; 1 a comparison failed; 2 a mistake in the command or the data; "
    "3 the fit did not converge; 4 R is not available; 5 a migration is unfinished; "
    "70 a fault in pysae; 130 interrupted.",
)
@click.version_option(__version__, prog_name="pysae")
def main() -> None:
    """Small area estimation, equal to R's sae and saeRobust."""
