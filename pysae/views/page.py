"""The HTML report: one file, with no script and nothing to fetch."""

from dataclasses import dataclass, replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae import __version__
from pysae.errors import warning_log
from pysae.inputs.map_files import as_map
from pysae.views import markup, wording
from pysae.views.content import EstimateTables, MapRequest, ReportContent
from pysae.views.files import replacing
from pysae.views.plots.diagnostics import kinds_of, plot_diagnostics
from pysae.views.plots.estimates import plot_estimates
from pysae.views.plots.maps import choropleth
from pysae.views.plots.rows import area_keys, key_columns, selected, series_keys
from pysae.views.quality import on_another_scale
from pysae.views.summary import html

TABLE_ROWS = 20_000
FLAGGED_ROWS = 50
_PUBLISHED = ("sampsize", "estimate", "cv", "lower", "upper", "rmse", "direct", "direct_cv")
_SIZES = ("cook", "largest_residual", "standardized_effect", "studentized", "marginal", "scaled")
"""The first of these that a table of diagnostics has puts its rows in order."""
_EVIDENCE = (
    *_SIZES,
    *("sampsize", "raw", "leverage", "leverage_fixed", "leverage_random", "robustness_weight"),
)


@dataclass(frozen=True, eq=False)
class _Series:
    """The report's rows for one target or indicator. It has no name if it is the only one."""

    name: str
    where: dict[str, Any]
    table: pd.DataFrame
    has_cvs: bool
    """Whether it has MSEs, on a scale on which a CV means something."""


def write_report(
    content: ReportContent, path: Path, threshold: float, shapes: MapRequest | None = None
) -> None:
    # An estimate of zero has no CV, and must not count as a very imprecise one.
    cvs = content.estimates.table.filter(["cv", "direct_cv"]).replace(np.inf, np.nan)
    transformed = content.estimates.transformed
    cvs.loc[on_another_scale(content.estimates.table, transformed)] = np.nan
    table = content.estimates.table.assign(**{name: cvs[name].to_numpy() for name in cvs})
    content = replace(content, estimates=replace(content.estimates, table=table))
    series = _series(table, transformed)
    with warning_log() as of_maps:
        maps = {} if shapes is None else {"Maps": _maps(table, series, shapes)}
    messages = dict.fromkeys([*content.warnings, *of_maps])
    warnings = [f'<p class="warning">{escape(message)}</p>' for message in messages]
    chapters = {
        "What was estimated": _method(content),
        "Findings": _findings(content, series, threshold),
        "Warnings": warnings or [html("None.")],
        **maps,
        "Estimates": _estimates(content.estimates, series, threshold),
        "Model": [
            _section(name, body)
            for name, body in content.model.sections
            if name and not name.startswith("Benchmarked")
        ],
        "Diagnostics": _diagnostics(content),
    }
    page = markup.document(content.model.heading, chapters, f"Made with pysae {__version__}.")
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _series(table: pd.DataFrame, transformed: tuple[str, ...]) -> list[_Series]:
    names, has_mses = series_keys(key_columns(table)), "mse" in table
    if not names:
        return [_Series("", {}, table, has_mses and not transformed)]
    found = []
    for values, rows in table.groupby(names, sort=False, dropna=False, observed=True):
        where = {name: one for name, one in zip(names, values, strict=True) if not pd.isna(one)}
        title = ", ".join(map(str, where.values()))
        found.append(_Series(title, where, rows, has_mses and title not in transformed))
    return found


def _section(name: str, body: pd.DataFrame | str) -> str:
    if isinstance(body, str):
        return markup.heading(name) + html(body)
    if name.startswith("Variance"):
        body = body.rename(index=wording.PARAMETERS)
    note = html(wording.NOTES.get(name, ""))
    return markup.heading(name) + note + markup.table(body, index=list(body.index) != [""])


def _method(content: ReportContent) -> list[str]:
    sections = content.model.sections
    return [
        *(_section(name, body) for name, body in sections if not name),
        markup.definitions(content.provenance),
        *(_section(name, body) for name, body in sections if name.startswith("Benchmarked")),
    ]


def _findings(content: ReportContent, series: list[_Series], threshold: float) -> list[str]:
    table = content.estimates.table
    reliability = wording.reliability(table, threshold, content.estimates.transformed)
    sentences = [wording.coverage(table), reliability]
    for one in series:
        lead = f"{one.name}: " if one.name else ""
        sentences.append(f"{lead}{wording.spread(one.table)} {wording.gain(one.table)}".strip())
    sentences.append(wording.checks(content.diagnostics))
    with_cvs = [one for one in series if one.has_cvs]
    return [markup.bullets(sentences), _precision(with_cvs, threshold) if with_cvs else ""]


def _precision(series: list[_Series], threshold: float) -> str:
    rows = {}
    for one in series:
        for name, values, cv in (
            ("Direct", one.table.direct, one.table.direct_cv),
            ("Model", one.table.estimate, one.table.cv),
        ):
            if values.count():
                rows[f"{one.name}, {name.lower()}" if one.name else name] = [
                    values.count(),
                    int((cv > threshold).sum()),
                    int((values.notna() & cv.isna()).sum()),
                    cv.dropna().median(),
                ]
    columns = ["Estimates", f"CV above {100 * threshold:g}%", "Without a CV", "Median CV (%)"]
    return markup.table(pd.DataFrame.from_dict(rows, orient="index", columns=columns))


def _maps(table: pd.DataFrame, series: list[_Series], request: MapRequest) -> list[str]:
    areas = as_map(request.areas)
    chosen = _last_period(table) if request.where is None else dict(request.where)
    rows, _ = selected(table, chosen)  # Refuses what matches no row.
    if "level" in series[0].where:  # The shapes are those of one level.
        chosen.setdefault("level", table["level"][rows].iloc[0])
    which = "".join(f" For {name} {value}." for name, value in chosen.items())
    captions = {"estimate": wording.CAPTIONS["map"], "cv": wording.CAPTIONS["cv_map"]}
    figures = [
        markup.figure(
            partial(choropleth, table, areas, column, request.key, one.where | chosen),
            caption + which,
            is_map=True,
        )
        for one in series
        if all(chosen.get(name, value) == value for name, value in one.where.items())
        for column, caption in captions.items()
        if column != "cv" or one.has_cvs
    ]
    return [markup.gallery(figures, maps=True)]


def _last_period(table: pd.DataFrame) -> dict[str, Any]:
    """A `where` that leaves a panel one row for each area."""
    keys = area_keys(table)
    return {keys[1]: table[keys[1]].sort_values().iloc[-1]} if len(keys) == 2 else {}


def _estimates(estimates: EstimateTables, series: list[_Series], threshold: float) -> list[str]:
    parts, most = [], TABLE_ROWS // len(series)
    for one in series:
        parts.append(markup.heading(one.name))
        if len(one.table) > most:
            parts.append(html(f"The first {most:,} of {len(one.table):,} rows."))
        parts.append(_published(one.table[:most], threshold))
        if one.table.estimate.notna().any() and one.where.get("level") != "all":
            parts.append(_estimate_figures(estimates, one, threshold))
    return parts


def _published(table: pd.DataFrame, threshold: float) -> str:
    keys = area_keys(table)
    notes = pd.Series(np.where(table.sampled, "", "not sampled"), table.index)
    if "mse" in table:
        table = table.assign(rmse=np.sqrt(table.mse.where(table.mse >= 0)))
        high = np.where(table.cv > threshold, f", CV above {100 * threshold:g}%", "")
        notes = (notes + high).str.removeprefix(", ")
    shown = table[[*keys, *(n for n in _PUBLISHED if n in table and table[n].notna().any())]]
    if (notes != "").any():
        shown = shown.assign(note=notes.to_numpy())
    if shown.index.names == [None]:
        shown = shown.rename_axis("Row")
    return markup.table(shown, keys, wording.decimals(table.estimate), _shows_index(table, keys))


def _shows_index(table: pd.DataFrame, keys: list[str]) -> bool:
    """Whether to print the index: not if it only counts the keyed rows, or repeats a key."""
    if table.index.name is None:
        return not keys or table.index.dtype.kind not in "iu"
    return table.index.name not in keys


def _estimate_figures(estimates: EstimateTables, one: _Series, threshold: float) -> str:
    captions = {"estimates": "estimates" if one.table.direct.notna().any() else "sizes"}
    if captions["estimates"] == "sizes" and "sampsize" not in one.table:
        captions = {"estimates": "populations"}
    if "mse" in one.table:
        precision = "cv" if one.has_cvs else "rmse"
        captions |= {precision: precision, "intervals": "intervals"}
    return markup.gallery(
        markup.figure(
            partial(plot_estimates, estimates, kind, where=one.where, cv_threshold=threshold),
            wording.CAPTIONS[caption],
        )
        for kind, caption in captions.items()
    )


def _diagnostics(content: ReportContent) -> list[str]:
    found = content.diagnostics
    if not kinds_of(found)[1]:
        return [html("No row has a direct estimate to check. See the report of the fit itself.")]
    figures = (
        markup.figure(
            partial(plot_diagnostics, found, kind, domain=None),
            wording.CAPTIONS.get(kind, wording.OTHER_CAPTION),
        )
        for kind in kinds_of(found)[1]
    )
    return [
        html(content.note),
        markup.gallery(figures),
        *(_section(name, body) for name, body in content.checks.items()),
        _flagged("domains", found.domains, []),
        _flagged("observations", found.observations, key_columns(found.observations)),
    ]


def _flagged(what: str, table: pd.DataFrame, keys: list[str]) -> str:
    flags = wording.flags(table)
    chosen = table[table[flags].any(axis=1)]
    if chosen.empty:
        return html(f"No {what} are flagged.")
    size = next(name for name in _SIZES if name in table)
    worst = chosen.sort_values(size, key=np.abs, ascending=False)[:FLAGGED_ROWS]
    names = np.array([wording.readable(flag.removeprefix("flag_")) for flag in flags])
    reasons = ["; ".join(names[row]) for row in worst[flags].to_numpy(dtype=bool)]
    counts = "; ".join(f"{n}: {table[flag].sum():,}" for n, flag in zip(names, flags, strict=True))
    title = f"Flagged {what}"
    if len(chosen) > FLAGGED_ROWS:
        title += f": the first {FLAGGED_ROWS} of {len(chosen):,}"
    shown = worst[[*keys, *(name for name in table if name in _EVIDENCE)]]
    if shown.index.names == [None]:
        shown = shown.rename_axis("Row" if what == "observations" else "Domain")
    return (
        markup.heading(title)
        + html(
            f"{len(chosen):,} of {wording.observed(table):,} {what} are past a cut-off. {counts}."
        )
        + markup.table(shown.assign(flagged_for=reasons), keys, index=table.index.name not in keys)
    )
