"""Run a script in Rscript while `recorder.R` listens.

The recorder goes in as R's start-up profile, and the script is given to Rscript as usual, so it
sees the same `commandArgs()` and `sys.nframe()` as ever. The user's own profile is still read.
"""

import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from pysae.errors import InputError
from pysae.migrate.recording import Recording, read_recording

RECORDER = Path(__file__).with_name("recorder.R")
DOCUMENTS = {".rmd", ".qmd", ".rnw"}


def find_rscript(rscript: str | Path | None = None) -> str:
    """The program that was named, or else the Rscript on the PATH or under R_HOME."""
    found = shutil.which(rscript or "Rscript")
    if not found and not rscript and "R_HOME" in os.environ:
        found = shutil.which("Rscript", path=Path(os.environ["R_HOME"], "bin"))
    if not found:
        raise InputError(
            f"Cannot find {rscript or 'Rscript'}. Put R's bin folder on the PATH, or copy "
            f"{RECORDER} to a machine that has R and follow its first lines."
        )
    return str(Path(found).absolute())


def record_script(
    script: str | Path,
    output: str | Path,
    *,
    arguments: Sequence[str] = (),
    rscript: str | Path | None = None,
    directory: str | Path | None = None,
    timeout: float | None = None,
    log: str | Path | None = None,
) -> Recording:
    """Run an R script or a knitr document, and record it in the new file `output`.

    It runs in `directory`, by default its own folder, and prints to the file `log` or else to the
    terminal. If it fails or takes over `timeout` seconds, `Recording.error` says so.
    """
    script, output = Path(script).absolute(), Path(output).absolute()
    if not script.is_file():
        raise InputError(f"There is no script {script}. Check the path.")
    if output.exists():
        raise InputError(f"{output} exists already. Choose another name for the recording.")
    program = ["-e", "pysae_knit()"] if script.suffix.lower() in DOCUMENTS else [str(script)]
    command = [find_rscript(rscript), *program, *arguments]
    environment = os.environ | {
        "R_PROFILE_USER": str(RECORDER),
        "PYSAE_USER_PROFILE": os.environ.get("R_PROFILE_USER", ""),
        "PYSAE_SCRIPT": str(script),
        "PYSAE_RECORDING": str(output),
    }
    failure = _run(command, Path(directory or script.parent), environment, timeout, log)
    if not output.exists():
        raise InputError(
            f"R did not start the recorder. {failure or ''} Check that Rscript runs, that "
            f"{output.parent} can be written to, and that .Renviron does not set R_PROFILE_USER."
        )
    recording = read_recording(output)
    if failure and recording.error in (None, Recording.error):
        with output.open("a", encoding="utf-8") as file:
            if output.read_bytes().endswith(b"\n"):
                file.write(f'{{"kind":"end","error":"{failure}"}}\n')
        recording.error = failure
    return recording


def _run(
    command: list[str],
    directory: Path,
    environment: dict[str, str],
    timeout: float | None,
    log: str | Path | None,
) -> str | None:
    """Run R, and say how it failed if it did."""
    with Path(log).open("wb") if log else nullcontext() as file:
        try:
            status = subprocess.run(
                command, cwd=directory, env=environment, timeout=timeout, stdout=file, stderr=file
            ).returncode
        except subprocess.TimeoutExpired:
            return f"R was stopped after {timeout:g} seconds."
    return f"R ended with status {status}." if status else None
