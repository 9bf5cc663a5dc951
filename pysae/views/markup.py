"""The report's pieces as HTML: tables, figures and the page around them. All text is escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pysae.views import wording

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { line-height: 1.2; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { margin: 1.5rem 0 .4rem; }
p, li { margin: .4rem 0; max-width: 50rem; }
ul { padding-left: 1.2rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
a { color: #005a8e; }
dl { columns: 22rem; column-gap: 2rem; font-size: 14px; }
dl div { display: grid; grid-template-columns: 1fr 1fr; gap: .8rem; padding: .15rem 0;
  border-bottom: 1px solid #eee; break-inside: avoid; }
dt, figcaption, footer { color: #444; }
dd { margin: 0; }
.table { overflow: auto; max-height: 36rem; margin: .5rem 0; width: fit-content; max-width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px;
  overflow-wrap: normal; }
th, td { padding: .15rem .6rem; text-align: right; }
td { white-space: nowrap; }
thead th { position: sticky; top: 0; background: #eef2f5; vertical-align: bottom; }
tbody th, .text { text-align: left; }
tbody th { font-weight: 500; }
tbody tr:nth-child(even) { background: #f7f7f7; }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem; }
.figures { display: grid; gap: 1.5rem; margin: 1rem 0;
  grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); }
.maps { grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); }
figure { margin: 0; break-inside: avoid; }
figcaption { font-size: 14px; }
img { width: 100%; height: auto; }
footer { margin-top: 3rem; }
@media (max-width: 30rem) {
  table { font-size: 13px; }
  th, td { padding: .15rem .35rem; }
}
@page { margin: 15mm; }
@media print {
  body { font-size: 10pt; margin: 0; padding: 0; }
  nav { display: none; }
  h2, h3 { break-after: avoid; }
  dl { columns: 2; }
  dl, figcaption { font-size: 8.5pt; }
  .table { overflow: visible; max-height: none; }
  table { font-size: 7.5pt; }
  th, td { padding: .05rem .25rem; }
  td.text, tbody th { white-space: normal; overflow-wrap: anywhere; min-width: 4em; }
  thead th { position: static; }
  tr { break-inside: avoid; }
  .figures { grid-template-columns: 1fr 1fr; }
}
"""
_MISSING = "\N{EN DASH}"


def document(title: str, chapters: dict[str, list[str]], footer: str) -> str:
    """A page with a link to each of its chapters."""
    anchors = {name: name.lower().replace(" ", "-") for name in chapters}
    links = "".join(f'<a href="#{anchors[name]}">{name}</a>' for name in chapters)
    body = "\n".join(
        "\n".join([f'<h2 id="{anchors[name]}">{name}</h2>', *parts])
        for name, parts in chapters.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>\n{body}\n"
        f"<footer>{escape(footer)}</footer>\n</body>\n</html>\n"
    )


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>" if text else ""


def bullets(sentences: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in sentences if text) + "</ul>"


def definitions(lines: dict[str, str]) -> str:
    pairs = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in lines.items())
    return f"<dl>{''.join(pairs)}</dl>"


def table(
    frame: pd.DataFrame, keys: Sequence[str] = (), places: int | None = None, index: bool = True
) -> str:
    """A table with readable headings.

    The columns in `keys` name the rows, and are shown as they are. Other numbers get `places`
    decimals, or else four digits.
    """
    labels = [(str(name), frame[name].tolist()) for name in keys]
    if index:
        name = ", ".join(str(name) for name in frame.index.names if name is not None)
        labels.insert(0, (name, frame.index.tolist()))
    head = [f'<th class="text">{escape(name)}</th>' for name, _ in labels]
    columns = [[f"<th>{escape(str(value))}</th>" for value in values] for _, values in labels]
    for column, values in frame.drop(columns=list(keys)).items():
        style = "" if values.dtype.kind in "fiu" else ' class="text"'
        head.append(f"<th{style}>{escape(wording.readable(column))}</th>")
        cells = (_MISSING if pd.isna(v) else _cell(column, v, places) for v in values.tolist())
        columns.append([f"<td{style}>{escape(cell)}</td>" for cell in cells])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return (
        f'<div class="table" tabindex="0"><table><thead><tr>{"".join(head)}</tr></thead>\n'
        f"<tbody>{rows}</tbody></table></div>"
    )


def _cell(column: Any, value: Any, places: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if column == "pvalue":
        return wording.p_value(value)
    if column in ("cv", "direct_cv", "Median CV (%)"):
        return f"{100 * value:,.1f}"
    if column == "sampsize":
        return f"{value:,.0f}"
    return wording.figure(value) if places is None else f"{value:,.{places}f}"


def figure(draw: Callable[[Any], object], caption: str, is_map: bool = False) -> str:
    """A figure as HTML, with an image for each panel so that they stack on a narrow screen."""
    from matplotlib.figure import Figure

    drawing = Figure((5.6, 4.5) if is_map else (4.6, 3.7), layout="constrained")
    ax = drawing.add_subplot()
    draw(ax)
    image = io.BytesIO()
    crop = "tight" if is_map else None
    drawing.savefig(image, format="png", dpi=140, bbox_inches=crop, metadata={"Software": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(ax.get_title() or "Plot")}" '
        f'src="data:image/png;base64,{encoded}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def gallery(figures: Iterable[str], maps: bool = False) -> str:
    return f'<div class="figures{" maps" * maps}">{"".join(figures)}</div>'
