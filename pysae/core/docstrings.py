"""Completing a docstring from shared text, so that help() is whole and nothing is written twice.

Docstrings are in Google's style. Each parameter that the `Args:` section leaves out is added from
the shared descriptions, and a line that holds only `{name}` is replaced by that passage.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

COMMON = {
    "formula": 'An R formula as text, such as "y ~ x + as.factor(g)". Its response holds the '
    "direct estimates. A row whose response is missing is an unsampled area: it takes no part in "
    "the fit, and is estimated from the model.",
    "vardir": "The sampling variances of the direct estimates, not their standard errors: a "
    'column name, an expression such as "SD^2", or a vector. They may be missing in unsampled '
    "areas.",
    "data": "The table that holds the variables: a pandas or Polars frame, or a mapping from "
    "names to vectors. Without it, names are the caller's variables, as in R.",
    "area": "The areas' codes, as a column name or a vector, with a different one in each row. "
    "They name the areas in the result's table, maps, messages and diagnostics.",
    "dom": "Each row's domain code, as a column name or a vector.",
    "method": 'How the variance parameters are estimated: "REML" or "ML".',
    "MAXITER": "The most iterations that a solver may take.",
    "PRECISION": "The relative change in the parameters at which R's iteration stops.",
    "solver": "\"r\" takes R's steps and gives R's digits, and falls back to a safeguarded solver "
    'with a warning where R has no answer. "exact" always reaches the constrained optimum.',
    "mse_type": '"analytical" for the second-order formula; or "integrated", which averages over '
    "the variance parameters and still holds with few areas or a variance near zero. Where R has "
    "no number and the formula's is implausible, the integrated MSE takes its place, with a "
    "warning.",
    "B": "The number of bootstrap samples.",
    "rng": "A whole number, to draw what R draws after set.seed() with it; or a "
    "numpy.random.Generator, which is faster. By default the stream that set_seed started, and "
    "otherwise fresh NumPy draws.",
    "n_jobs": "The number of processes that share the work, or -1 for every core. Results do not "
    "depend on it.",
    "client": "A dask.distributed.Client that does the work in place of n_jobs. Results do not "
    "depend on it.",
    "progress": "Whether to show a progress bar. By default one appears in a terminal, once the "
    "work has taken a second.",
    "proxmat": "The proximity matrix W, whose rows should sum to 1: a dense or sparse matrix, a "
    "labelled frame, a table of neighbouring pairs, a GeoDataFrame, libpysal's weights, or the "
    "path of a file that holds one of those.",
    "level": "The confidence level of the intervals, between 0 and 1.",
    "ax": "The Matplotlib axes to draw on, one for each panel. By default a new figure is made.",
    "where": "Keeps the rows of the table that have these values, as in {'year': 2024}. Of "
    "several targets or indicators, the first is kept unless this names another.",
}

PASSAGES = {
    "common_methods": "Every result has `to_frame()`, a table with a row for each area; "
    "`summary()`, `plot()`, `choropleth(map)`, `write(path)`, `report(path)` and "
    "`benchmark(target, share)`; and `warnings`. One with MSEs also has `cv` and "
    "`interval(level)`.",
    "input_error": "InputError: An argument or the data cannot be used. The message names the "
    "argument, the column, the first offending rows and the remedy.",
    "sae_methodology": "Molina, I. and Marhuenda, Y. (2015). R package sae: Methodology. A "
    "vignette of sae 1.3.",
    "three_fold_paper": "Marcis, L., Morales, D., Pagliarella, M. C. and Salvatore, R. (2023). "
    "Three-fold Fay-Herriot model for small area estimation and its diagnostics.",
    "robust_thesis": "Warnholz, S. (2016). Robust Extensions of the Fay Herriot Model in Small "
    "Area Estimation. Draft 0.3 of the thesis.",
}
"""Text that a docstring includes with a line such as {input_error}."""


Documented = TypeVar("Documented", bound=Callable[..., Any])

_WIDTH = 92
_ARGUMENTS = re.compile(r"^Args:\n((?: {4}.*(?:\n|$))+)\n?", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}\**(\w+(?:, \w+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)
_SECTION = re.compile(r"^(?:[A-Z]\w+:$|>>>)", re.MULTILINE)
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def documented(shared: Mapping[str, str] | None = None) -> Callable[[Documented], Documented]:
    """A decorator that completes the docstring of a function or a class.

    `shared` adds a family's own parameter descriptions and passages to the common ones.
    """

    def complete(item: Documented) -> Documented:
        if item.__doc__:
            text = _with_passages(inspect.cleandoc(item.__doc__), {**PASSAGES, **(shared or {})})
            if not inspect.isclass(item):
                text = _with_parameters(text, item, {**COMMON, **(shared or {})})
            item.__doc__ = text
        return item

    return complete


def described_parameters(docstring: str) -> dict[str, str]:
    """Each parameter's description in the `Args:` section, on one line."""
    section = _ARGUMENTS.search(docstring)
    if section is None:
        return {}
    descriptions = {}
    for names, text in _ENTRY.findall(section[1]):
        for name in names.split(", "):
            descriptions[name] = " ".join(text.split())
    return descriptions


def _with_passages(text: str, passages: Mapping[str, str]) -> str:
    def passage(match: re.Match[str]) -> str:
        indent, lines = match[1], passages[match[2]].splitlines()
        return "\n".join(_wrapped(line, indent) for line in lines)

    return _PLACEHOLDER.sub(passage, text)


def _wrapped(line: str, indent: str) -> str:
    """An entry such as "name: text" hangs, and a plain paragraph does not."""
    is_entry = re.match(r"\w+: ", line) is not None
    later = indent + "    " if is_entry else indent
    return textwrap.fill(
        line, _WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False
    )


def _with_parameters(text: str, function: Callable[..., Any], shared: Mapping[str, str]) -> str:
    known = {**shared, **described_parameters(text)}
    names = [name for name in inspect.signature(function).parameters if name in known]
    if not names:
        return text
    entries = [_wrapped(f"{name}: {known[name]}", "    ") for name in names]
    section = "Args:\n" + "\n".join(entries) + "\n\n"
    if old := _ARGUMENTS.search(text):
        return (text[: old.start()] + section + text[old.end() :]).rstrip()
    if following := _SECTION.search(text):
        return text[: following.start()] + section + text[following.start() :]
    return f"{text}\n\n{section}".rstrip()
