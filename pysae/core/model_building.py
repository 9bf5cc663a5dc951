"""`select=`: from a formula of many candidates to the formula that is fitted."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pysae.core.scope import Candidate, terms_of
from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.candidates import Candidates, Observations
from pysae.engine.selection.lasso import by_lasso
from pysae.engine.selection.stepwise import by_bic
from pysae.errors import DataWarning, FormulaError, InputError, warn
from pysae.inputs import messages, options
from pysae.inputs.formula.design import Design
from pysae.inputs.formula.syntax import names_in, parse

_METHODS = {"lasso": "The lasso, cross-validated by area,", "bic": "A stepwise search by BIC"}
_FEWEST_AREAS = 4


@dataclass(frozen=True)
class Selection:
    """What became of each candidate term."""

    method: str
    formula: str
    chosen: tuple[str, ...]
    collinear: tuple[str, ...]
    rejected: tuple[str, ...]

    def in_words(self) -> str:
        groups = {
            "Chosen": self.chosen,
            "Dropped as constant or collinear": self.collinear,
            "Not chosen": self.rejected,
        }
        lines = [
            f"{_METHODS[self.method]} kept {len(self.chosen)} of "
            f"{sum(map(len, groups.values()))} terms. The MSEs take that choice as given.",
            *(f"{name}: {', '.join(terms)}" for name, terms in groups.items() if terms),
        ]
        return "\n".join(lines)


def select_terms(
    method: str, design: Design, x: Array, seen: Observations, reserved: Collection[str] = ()
) -> Selection:
    """Choose among the design's terms.

    `x` is (p, n): the design's columns, and then any others that every model has. `reserved` names
    columns with another role, such as the areas' codes, for which a dot does not stand.
    """
    method = options.choice(method, "select", tuple(_METHODS))
    if not design.terms.intercept:
        raise FormulaError("select needs a formula with an intercept. Remove its '- 1' or '0 +'.")
    if (count := len(np.unique(seen.areas))) < _FEWEST_AREAS:
        raise InputError(
            f"select needs data in at least {_FEWEST_AREAS} areas, and there are {count}. Leave it "
            "out, and name the covariates in the formula."
        )
    barred = set(reserved) - set(names_in(parse(design.formula.partition("~")[2])))
    parsed, ends = design.terms, 1 + np.cumsum(design.widths, dtype=int)
    terms, columns = [], [0, *range(len(design.names), len(x))]
    blocks = []
    for place, term in enumerate(terms_of(parsed)):
        if not any(barred.intersection(names_in(parsed.variables[i])) for i in parsed.terms[place]):
            terms.append(term)
            blocks.append(len(columns) + np.arange(design.widths[place]))
            columns += range(ends[place] - design.widths[place], ends[place])
    margins = [frozenset(i for i, one in enumerate(terms) if one.is_margin_of(t)) for t in terms]
    candidates = Candidates.of(x[columns], seen, blocks, margins)
    collinear = candidates.collinear()
    usable = [i for i in range(len(terms)) if i not in collinear and candidates.can_fit([i])]
    search = by_lasso if method == "lasso" else by_bic
    model = search(candidates, usable) if usable else []
    selection = Selection(
        method,
        Candidate(design.response, True, tuple(terms[i] for i in model)).formula,
        tuple(terms[i].text for i in model),
        tuple(terms[i].text for i in collinear),
        tuple(term.text for i, term in enumerate(terms) if i not in [*model, *collinear]),
    )
    if collinear:
        warn(
            DataWarning,
            f"select dropped {messages.listing(selection.collinear, len(collinear))}. Where there "
            "are data, each is constant, has an empty level, or is a combination of earlier terms. "
            "Remove them from the formula, or put first those that you would rather keep.",
        )
    return selection
