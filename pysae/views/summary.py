"""A titled list of tables and notes that prints in a terminal and in a notebook."""

from html import escape
from typing import Any

import pandas as pd

Section = tuple[str, pd.DataFrame | str]

_ROWS = 60
"""A longer table shows only its ends."""


def number(value: float) -> str:
    return f"{value:.6g}"


class Summary(str):
    """Text that also knows its sections, and so can be shown as HTML."""

    heading: str
    sections: tuple[Section, ...]

    def __new__(cls, heading: str, *sections: Section) -> "Summary":
        parts = [heading] + [f"{name}\n{_text(body)}".strip("\n") for name, body in sections]
        summary = super().__new__(cls, "\n\n".join(parts))
        summary.heading, summary.sections = heading, sections
        return summary

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.heading, *self.sections)

    def plus(self, name: str, body: pd.DataFrame | str) -> "Summary":
        return Summary(self.heading, *self.sections, (name, body))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = [f"<h3>{escape(self.heading)}</h3>"]
        for name, body in self.sections:
            if name:
                parts.append(f"<h4>{escape(name)}</h4>")
            parts.append(html(body))
        return "\n".join(parts)


def short_html(summary: Summary) -> str:
    """A summary for a notebook: its warnings and first and last estimates, the rest folded away."""
    sections = dict(summary.sections)
    if "Estimates" not in sections:
        return summary._repr_html_()
    parts = [f"<h4>{escape(summary.heading)}</h4>"]
    if "Warnings" in sections:
        parts.append(f"<strong>Warnings</strong>{html(sections['Warnings'])}")
    parts.append(f'<div style="overflow-x:auto">{html(sections["Estimates"], 10)}</div>')
    folded = [
        (f"<h5>{escape(name)}</h5>" if name else "") + html(body)
        for name, body in summary.sections
        if name not in ("Estimates", "Warnings")
    ]
    if folded:
        parts.append(f"<details><summary>Model and fit</summary>{''.join(folded)}</details>")
    return "\n".join(parts)


def html(body: pd.DataFrame | str, rows: int = _ROWS) -> str:
    """A table or a note as HTML, with all of its text escaped."""
    if isinstance(body, str):
        return "".join(f"<p>{escape(line)}</p>" for line in body.splitlines())
    return body.to_html(float_format=number, border=0, **_shortening(body, rows))


def _text(body: pd.DataFrame | str) -> str:
    if isinstance(body, str):
        return body
    return body.to_string(float_format=number, **_shortening(body, _ROWS))


def _shortening(table: pd.DataFrame, rows: int) -> dict[str, Any]:
    return {"max_rows": 10, "show_dimensions": True} if len(table) > rows else {}
