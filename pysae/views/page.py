"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae import __version__
from pysae.views.content import EstimateTables, ReportContent
from pysae.views.files import replacing
from pysae.views.plots import estimates as estimate_plots
from pysae.views.plots.canvas import grid
from pysae.views.plots.diagnostics import kinds_of, plot_diagnostics
from pysae.views.plots.rows import SERIES, key_columns
from pysae.views.summary import html

TABLE_ROWS = 20_000
FLAGGED_ROWS = 50
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
p { margin: .3rem 0; overflow-wrap: anywhere; }
.table { overflow: auto; max-height: 30rem; margin: .5rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap; }
thead th { position: sticky; top: 0; background: #eef2f5; }
tbody th { text-align: left; font-weight: 500; }
tbody tr:nth-child(even) { background: #f7f7f7; }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem; }
img { max-width: 100%; height: auto; }
footer { margin-top: 3rem; color: #555; }
"""


def write_report(content: ReportContent, path: Path, threshold: float) -> None:
    table, model, checks = content.estimates.table, content.model, content.diagnostics
    shortened = ""
    if len(table) > TABLE_ROWS:
        shortened = f"The first {TABLE_ROWS:,} of {len(table):,} rows."
    parts = [
        f"<h1>{escape(model.heading)}</h1>",
        *(_section(name, body) for name, body in model.sections),
        "<h2>Warnings</h2>",
        "".join(f'<p class="warning">{escape(message)}</p>' for message in content.warnings)
        or "<p>None.</p>",
        "<h2>Precision</h2>",
        _precision(table, threshold),
        *_estimate_figures(content.estimates),
        "<h2>Diagnostics</h2>",
        html(content.note),
        *(_section(name, body) for name, body in content.checks.sections),
        _figure(
            "Diagnostic plots",
            len(kinds_of(checks)[1]),
            lambda axes: plot_diagnostics(checks, None, axes, None),
        ),
        _flagged("domains", checks.domains),
        _flagged("observations", checks.observations),
        "<h2>Estimates</h2>",
        html(shortened),
        _table(table[:TABLE_ROWS]),
        f"<footer>Made with pysae {__version__}.</footer>",
    ]
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{escape(model.heading)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _table(table: pd.DataFrame) -> str:
    return f'<div class="table">{html(table, TABLE_ROWS)}</div>'


def _section(name: str, body: pd.DataFrame | str) -> str:
    heading = f"<h3>{escape(name)}</h3>" if name else ""
    return heading + (html(body) if isinstance(body, str) else _table(body))


def _series(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A `where` for each target or indicator."""
    names = [name for name in key_columns(table) if name in SERIES]
    return [{name: value} for name in names for value in table[name].unique()] or [{}]


def _precision(table: pd.DataFrame, threshold: float) -> str:
    if "mse" not in table:
        return html("This result has no MSEs. The estimator's mse or pbmse function gives them.")
    rows, above = {}, f"CV above {100 * threshold:g}%"
    for where in _series(table):
        own = table[table[next(iter(where))] == next(iter(where.values()))] if where else table
        for name, values, cv in (
            ("Direct", own.direct, own.direct_cv),
            ("Model", own.estimate, own.cv),
        ):
            label = ", ".join([*map(str, where.values()), name])
            rows[label] = [
                values.count(),
                int((cv > threshold).sum()),
                int((values.notna() & cv.isna()).sum()),
                100 * cv.median(),
            ]
    counts = pd.DataFrame.from_dict(
        rows, orient="index", columns=["Estimates", above, "Without a CV", "Median CV (%)"]
    )
    count = (table.cv > threshold).sum()
    total = f"{count:,} of {table.estimate.count():,} model estimates have a {above}."
    return html(total) + _table(counts)


def _estimate_figures(estimates: EstimateTables) -> list[str]:
    table = estimates.table
    kinds = [
        kind
        for kind in estimate_plots.KINDS
        if "mse" in table or kind not in estimate_plots.NEED_MSE
    ]
    return [
        _figure(
            "Plots of the estimates",
            len(kinds),
            partial(estimate_plots.draw, estimates, kinds, where=where),
        )
        for where in _series(table)
    ]


def _figure(description: str, count: int, draw: Any) -> str:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    draw(grid(figure, count))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _flagged(what: str, table: pd.DataFrame) -> str:
    flags = [name for name in table if name.startswith("flag_")]
    chosen = table[table[[flag for flag in flags if flag != "flag_tau"]].any(axis=1)]
    if chosen.empty:
        return html(f"No {what} are flagged.")
    sizes = ("cook", "largest_residual", "standardized_effect", "studentized", "marginal", "scaled")
    worst = chosen.sort_values(
        next(name for name in sizes if name in table), key=np.abs, ascending=False
    )[:FLAGGED_ROWS]
    reasons = [
        ", ".join(f[5:] for f in flags if row[f] and f != "flag_tau") for _, row in worst.iterrows()
    ]
    title = f"Flagged {what}"
    if len(chosen) > FLAGGED_ROWS:
        title += f": the first {FLAGGED_ROWS} of {len(chosen):,}"
    return _section(title, worst.drop(columns=flags).assign(flagged=reasons))
