"""`python -m validation`: compare pysae with R, print the worst gaps and write a report."""

from pathlib import Path

import click

from pysae.core.bootstrap import progress_bar
from pysae.errors import RUnavailableError
from pysae.parity.session import session, unavailable
from pysae.views.files import replacing
from validation import report
from validation.case import Case, Evidence
from validation.cases import catalogue
from validation.recordings import StaleRecording
from validation.runner import run_case


def _is_quick_to_run_live(case: Case) -> bool:
    return case.evidence is not Evidence.JAGS and not unavailable(case.packages)


@click.command()
@click.argument("patterns", nargs=-1)
@click.option(
    "--live", "mode", flag_value="live", default=True, help="Run every case in R (the default)."
)
@click.option("--replay", "mode", flag_value="replay", help="Use the recordings, without R.")
@click.option(
    "--auto",
    "mode",
    flag_value="auto",
    help="Run live what the installed R packages cover, except JAGS, and replay the rest.",
)
@click.option("--record", is_flag=True, help="Store R's outputs in r_reference/recorded.")
@click.option("--sweep", default=1.0, help="Scale the number of random problems.")
@click.option("--report", "path", type=Path, default=Path("build/validation.md"), show_default=True)
def main(patterns: tuple[str, ...], mode: str, record: bool, sweep: float, path: Path) -> None:
    """Compare pysae with R on the cases whose names contain one of PATTERNS, by default all."""
    cases = [c for c in catalogue(sweep) if not patterns or any(p in c.name for p in patterns)]
    if record and mode != "live":
        raise click.UsageError("--record needs a live run.")
    verdicts, left_out = [], 0
    try:
        if mode != "replay":
            needed = {package for case in cases for package in case.packages}
            session().require(sorted(needed) if mode == "live" else [])
        with progress_bar(len(cases), None, "case") as advance:
            for case in cases:
                live = mode == "live" or (mode == "auto" and _is_quick_to_run_live(case))
                if live or case.recorded:
                    verdicts.append(run_case(case, live, record))
                else:
                    left_out += 1
                advance(1)
    except (RUnavailableError, StaleRecording) as error:
        raise click.ClickException(str(error)) from None
    if not verdicts:
        raise click.UsageError("No case that can run matches those patterns.")
    text = report.markdown(verdicts, left_out)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    click.echo(f"{text}\n{report.tally(verdicts, left_out)} The report is in {path}.")
    if any(verdict.misses for verdict in verdicts):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
