"""A script's recorded calls, replayed: what can run, what it needs, and how it went as a whole."""

import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pysae.errors import InputError, RUnavailableError
from pysae.migrate.checking import KNOWN, MATCH, MISMATCH, VERDICTS
from pysae.migrate.recording import Recording, read_recording
from pysae.migrate.replay import Replayed, replay
from pysae.migrate.rscript import DOCUMENTS, find_rscript, record_script
from pysae.migrate.stored import Stored, stored_inputs


def recording_of(path: Path) -> Recording:
    """Read a recording, or make one by running a script. Only a script's suffix gets it run."""
    if path.suffix.lower() == ".jsonl":
        return read_recording(path)
    if path.suffix.lower() not in {".r", *DOCUMENTS}:
        raise InputError(
            f"{path} is neither a script nor a recording. Give a file whose name ends in .R, "
            ".Rmd, .qmd or .Rnw, or a recording's, which ends in .jsonl."
        )
    try:
        find_rscript()
    except InputError:
        raise RUnavailableError(
            "Cannot find Rscript. Put R's bin folder on the PATH. If R is on another machine, run "
            "`pysae migrate --recorder recorder.R` and follow that file's first lines."
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        return record_script(path, Path(folder) / "recording.jsonl")


@dataclass(frozen=True)
class Migration:
    """All that goes into a migration's folder.

    Attributes:
        recording: What R did.
        calls: Each of its calls, replayed.
        running: Those that migrated.py makes, by their ids in the recording.
        inputs: What those read.
    """

    recording: Recording
    calls: list[Replayed]
    running: dict[int, Replayed]
    inputs: list[Stored]

    @classmethod
    def of(cls, recording: Recording) -> "Migration":
        """Replay each call. One that fails is kept out of migrated.py, so that the rest run."""
        calls = replay(recording)
        running: dict[int, Replayed] = {}
        inputs: dict[str, Any] = {}
        assigned: set[str] = set()
        for call in calls:
            statement = call.statement
            if statement and call.has_result and assigned.issuperset(statement.needs):
                running[call.call.id] = call
                assigned.add(statement.target)
            if statement:
                inputs |= statement.inputs
        return cls(recording, calls, running, stored_inputs(inputs))

    def runs(self, call: Replayed) -> bool:
        return call.call.id in self.running

    @property
    def script(self) -> str:
        return self.recording.script or "an R console's commands"

    @property
    def failure(self) -> str | None:
        """If the script stopped half way, a sentence that says so."""
        if self.recording.error is None:
            return None
        return f"The R script stopped half way, so later calls are missing: {self.recording.error}"

    @property
    def omissions(self) -> list[str]:
        """Why the recording may lack some of the script's calls."""
        failures = [self.failure] if self.failure else []
        return [*failures, *self.recording.notes]

    @property
    def has_mismatch(self) -> bool:
        return any(call.verdict == MISMATCH for call in self.calls)

    @property
    def is_proven(self) -> bool:
        """Whether the whole script was recorded, and each call runs and is accounted for."""
        agree = [call.verdict in (MATCH, KNOWN) and self.runs(call) for call in self.calls]
        return bool(agree) and all(agree) and not self.omissions

    def summary(self) -> str:
        """The count of each verdict, and a line for each omission."""
        counts = Counter(call.verdict for call in self.calls)
        tally = "; ".join(f"{name}: {counts[name]}" for name in VERDICTS if counts[name])
        first = f"Calls recorded: {len(self.calls)} ({tally})."
        if not self.calls:
            first = "No call of sae, saeRobust, emdi or survey's svyby was recorded."
        return "\n".join(map(printable, [first, *self.omissions]))


def place_of(call: Replayed) -> str:
    """Where the script made a call, such as "analysis.R, line 12"."""
    file, line = call.call.file or "R console", call.call.line
    return file if line is None else f"{file}, line {line}"


def printable(text: str) -> str:
    """Text on one line, with an escape for whatever a terminal or an editor would act on."""
    text = " ".join(text.splitlines())
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
