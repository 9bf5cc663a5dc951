"""A migration's report: one HTML page that loads nothing and runs nothing."""

from html import escape

from pysae import __version__
from pysae.migrate.checking import KNOWN, MATCH, MISMATCH, R_FAILED, WORK
from pysae.migrate.migration import Migration, place_of
from pysae.migrate.recording import Design, Table
from pysae.migrate.replay import Replayed

CONFIDENTIAL = (
    "The files in data/ are copies of the data that the R script gave its models, and may be "
    "confidential. So may the results in expected/. Protect this folder as you do the originals."
)
_MEANINGS = {
    MATCH: "pysae gives R's numbers, to the model's tolerance.",
    KNOWN: "The numbers differ where R has a known defect. The manual's page Differences from R "
    "explains each.",
    MISMATCH: "pysae gave other numbers than R, or none. Do not rely on this call.",
    R_FAILED: "R gave an error, so there is nothing to compare. Its test is skipped.",
    WORK: "The call is not translated, or not checked. Its test fails until you replace it.",
}
_STYLE = """\
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; }
th, td { border-bottom: 1px solid #ccc; padding: .3rem .8rem; text-align: left; }
pre { background: #f4f4f4; padding: .6rem; white-space: pre-wrap; overflow-wrap: anywhere; }
"""


def report_page(migration: Migration) -> str:
    title = f"Migration of {migration.script}"
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        _tag("title", title),
        f"<style>\n{_STYLE}</style>\n</head>\n<body>",
        _tag("h1", title),
        *(f"<p>{_tag('strong', line)}</p>" for line in migration.summary().splitlines()),
        *([] if migration.failure else [_tag("p", "The R script ran to its end.")]),
        _tag("p", f"Recorded with {_versions(migration)}. Replayed with pysae {__version__}."),
        *_overview(migration),
        *_data(migration),
        _tag("h2", "Each call"),
    ]
    for number, call in enumerate(migration.calls, 1):
        parts += _details(number, call)
    return "\n".join([*parts, "</body>\n</html>\n"])


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(header: list[str], rows: list[list[object]]) -> str:
    lines = ["".join(_tag("th", name) for name in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _versions(migration: Migration) -> str:
    packages = {f"{call.package} {call.version}" for call in migration.recording.calls}
    return ", ".join([f"R {migration.recording.r_version}", *sorted(packages)])


def _origins(call: Replayed) -> list[str]:
    """The script's own words for each table that it gave the call."""
    origins = []
    for name, value in call.call.arguments.items():
        if isinstance(value, Table) and name in call.call.written:
            origins.append(f"{name} came from the script's {call.call.written[name]}.")
        elif isinstance(value, Design):
            origins.append(f"{name} came from the script's {value.text}.")
    return origins


def _seconds(seconds: float | None) -> str:
    return "none" if seconds is None else f"{seconds:.3f} s"


def _overview(migration: Migration) -> list[str]:
    header = ["Call", "Place", "Function", "Verdict", "Worst gap", "Warnings", "R", "pysae"]
    rows: list[list[object]] = [
        [
            number,
            place_of(call),
            f"{call.call.package}::{call.call.function}",
            call.verdict,
            "none" if call.gap is None else f"{call.gap:.1e}",
            len(call.warnings),
            _seconds(call.call.seconds),
            _seconds(call.seconds),
        ]
        for number, call in enumerate(migration.calls, 1)
    ]
    met = {call.verdict for call in migration.calls}
    return [
        _tag("h2", "Verdicts"),
        _table(header, rows),
        *(_tag("p", f"{verdict}: {text}") for verdict, text in _MEANINGS.items() if verdict in met),
        _tag("p", "Each time is of one run, on the machine that made it."),
    ]


def _data(migration: Migration) -> list[str]:
    rows: list[list[object]] = []
    for stored in migration.inputs:
        columns = list(map(str, stored.table.columns))
        shown = ", ".join(columns) if len(columns) <= 30 else f"{len(columns):,} columns"
        users = ", ".join(
            str(number)
            for number, call in enumerate(migration.calls, 1)
            if call.statement and stored.name in call.statement.inputs
        )
        rows.append([stored.name, f"data/{stored.file}", f"{len(stored.table):,}", shown, users])
    return [
        _tag("h2", "Data"),
        _tag(
            "p",
            "Data preparation is not translated, nor is what the script does with its results. "
            f"Each input was copied from R's memory as {migration.script} passed it to a call, "
            "after all reading, merging and recoding, with only the columns that are used. For "
            "new data, write that preparation in Python in place of the lines that read data/.",
        ),
        _table(["Variable", "File", "Rows", "Columns", "Calls"], rows),
        _tag("p", "Each call below says which of the script's objects its data came from."),
        f"<p>{_tag('strong', CONFIDENTIAL)}</p>",
    ]


def _details(number: int, call: Replayed) -> list[str]:
    parts = [
        _tag("h3", f"{number}. {place_of(call)}: {call.verdict}"),
        _tag("pre", f"# R\n{call.call.text}"),
    ]
    if call.statement is not None:
        parts.append(_tag("pre", f"# Python\n{call.statement.code}"))
    remarks = [call.reason] if call.reason else []
    remarks += [f"Known defect of R: {defect}" for defect in call.defects]
    remarks += call.notes
    remarks += _origins(call)
    remarks += [f"R warned: {warning}" for warning in call.call.warnings]
    remarks += [f"pysae warned: {warning}" for warning in call.warnings]
    return parts + [_tag("p", remark) for remark in remarks]
