"""Record the help-page examples of sae, saeRobust and emdi, and sae's vignette, and replay them.

    python -m validation.help_pages record DIR     # needs R and the three packages
    python -m validation.help_pages count DIR      # needs neither

The examples are GPL and their recordings hold the packages' data, so keep DIR outside the checkout.
"""

import argparse
import re
import subprocess
from collections import Counter
from pathlib import Path

from pysae.migrate.recording import read_recording
from pysae.migrate.rscript import find_rscript, record_script

EXTRACT = r"""
folder <- commandArgs(TRUE)
for (package in c("sae", "saeRobust", "emdi")) {
  pages <- tools::Rd_db(package)
  for (page in names(pages)) {
    file <- file.path(folder, paste0(package, "-", sub("Rd$", "R", page)))
    tools::Rd2ex(pages[[page]], file, commentDontrun = FALSE, commentDonttest = FALSE)
    if (file.exists(file)) writeLines(c(sprintf("library(%s)", package), readLines(file)), file)
  }
}
for (file in dir(system.file("doc", package = "sae"), "[.]R$", full.names = TRUE)) {
  file.copy(file, file.path(folder, paste0("sae-vignette-", basename(file))))
}
"""
FITS = re.compile(
    r"^[^#\n]*\b(direct|pssynt|ssd|\w+(FH|BHF)|rfh|fitr\w*fh|ebp|fh)\(", flags=re.MULTILINE
)
SLOW = re.compile(r"\b(ebp|\w*pbmse\w+|ebBHF|bootstrap)\(|boot|var = TRUE|spatial|reblup")


def extract(folder: Path) -> list[Path]:
    """The examples that fit a model, with those that look quickest first."""
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run([find_rscript(), "-", str(folder)], input=EXTRACT, text=True, check=True)
    texts = {path: path.read_text(errors="replace") for path in sorted(folder.glob("*.R"))}
    fitting = [path for path, text in texts.items() if FITS.search(text)]
    return sorted(fitting, key=lambda path: (len(SLOW.findall(texts[path])), "emdi" in path.name))


def record(folder: Path, limit: float) -> None:
    """Record each example that has no recording yet, for at most `limit` seconds."""
    scripts = extract(folder)
    print(len(scripts), "examples fit a model", flush=True)
    for script in scripts:
        output = script.with_suffix(".jsonl")
        if not output.exists():
            recording = record_script(script, output, timeout=limit, log=script.with_suffix(".log"))
            print(script.stem, len(recording.calls), recording.error, *recording.notes, flush=True)


def count(folder: Path) -> None:
    """Replay each recording, and print the calls that do not match and the totals."""
    from pysae.migrate.replay import MATCH, replay

    totals: Counter[str] = Counter()
    for path in sorted(folder.glob("*.jsonl")):
        for replayed in replay(read_recording(path)):
            totals[replayed.verdict] += 1
            if replayed.verdict != MATCH:
                call = replayed.call
                print(path.stem, call.line, call.function, replayed.verdict, replayed.reason)
    print(dict(totals))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "count"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=45, help="seconds for each example")
    options = parser.parse_args()
    if options.action == "record":
        record(options.folder, options.limit)
    else:
        count(options.folder)
