"""The migrate command. It loads no numerical library until it runs."""

from pathlib import Path

import click

from pysae.cli.terminal import show
from pysae.errors import InputError, RUnavailableError

UNFINISHED = 5
"""The exit code of a migration with no mismatch that is not a whole match either."""


@click.command(
    short_help="Run an R script, and write its calls as Python with the proof.",
    epilog="Exit codes: 0 every call matches R, or differs by a known defect of R; 1 a mismatch; "
    "2 a mistake in the command; 4 R is not available; 5 unfinished: a call is work for you or "
    "failed in R, the script stopped half way, or no call was recorded; 130 interrupted."
    "\n\n\b\nExamples:\n  pysae migrate analysis.R --out migrated"
    "\n  pysae migrate --recorder recorder.R\n  pysae migrate analysis.jsonl --out migrated",
)
@click.argument("script", required=False, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder to make. It must not exist yet.",
)
@click.option(
    "--recorder",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Only write the R file that makes a recording in an R console on another machine.",
)
def migrate(script: Path | None, out: Path | None, recorder: Path | None) -> None:
    """Turn an R script's calls of sae, saeRobust, emdi and survey into Python, with the proof.

    THE SCRIPT IS RUN, in Rscript and with your rights. Whatever it reads, writes or deletes, it
    does so now. Give only a script that you trust.

    SCRIPT is an R or R Markdown file, which is run in its own folder. Or it is a recording
    (.jsonl) made with the file from --recorder, which needs no R.

    The folder gets migrated.py, its inputs as Parquet, test_migrated.py and report.html. The
    inputs are copies of your data and may be confidential. Data preparation is not translated.
    """
    try:
        if recorder is not None and script is None and out is None:
            _write_recorder(recorder)
        elif recorder is None and script is not None and out is not None:
            raise SystemExit(_migrate(script, out))
        else:
            raise click.UsageError("Give SCRIPT with --out DIR, or else --recorder FILE alone.")
    except BrokenPipeError:
        raise
    except (InputError, OSError, RUnavailableError) as error:
        from pysae.cli.run import MISTAKE, NO_R

        click.echo(f"Error: {error}", err=True)
        raise SystemExit(NO_R if isinstance(error, RUnavailableError) else MISTAKE) from None


def _write_recorder(path: Path) -> None:
    from pysae.migrate.folder import check_is_new
    from pysae.migrate.rscript import RECORDER
    from pysae.views.files import replacing

    check_is_new(path)
    with replacing(path) as draft:
        draft.write_bytes(RECORDER.read_bytes())
    show(f"Wrote {path}. Its first lines say how to use it in R.")


def _migrate(script: Path, out: Path) -> int:
    """Record, replay and write the folder. Returns the exit code."""
    from pysae.cli.run import DONE, MISMATCH
    from pysae.migrate.folder import check_is_new, write_folder
    from pysae.migrate.migration import Migration, recording_of

    check_is_new(out)
    migration = Migration.of(recording_of(script))
    if not migration.calls:
        click.echo(f"{migration.summary()}\nNothing was written.", err=True)
        return UNFINISHED
    write_folder(migration, out)
    try:
        show(migration.summary())
        show(f"Wrote {out}: begin with report.html. The data in it may be confidential.")
    except BrokenPipeError:
        pass  # The exit code still gives the verdict.
    if migration.has_mismatch:
        return MISMATCH
    return DONE if migration.is_proven else UNFINISHED
