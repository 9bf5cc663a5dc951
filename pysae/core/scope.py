"""The formulas that a stepwise search may move between."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, muted
from pysae.inputs import messages
from pysae.inputs.formula.design import model_frame
from pysae.inputs.formula.syntax import Chain, Unary, deparse
from pysae.inputs.formula.terms import Terms, revised
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction. The order of its variables does not matter."""

    variables: frozenset[str]
    text: str = field(compare=False)

    def is_margin_of(self, other: "Term") -> bool:
        return self.variables < other.variables


@dataclass(frozen=True)
class Candidate:
    """One target's formula, with the terms that it must keep and those that it may gain."""

    response: str
    intercept: bool
    terms: tuple[Term, ...]
    lower: tuple[Term, ...] = ()
    upper: tuple[Term, ...] = ()

    @property
    def formula(self) -> str:
        right = " + ".join(term.text for term in self.terms) or "1"
        return f"{self.response} ~ {right}{'' if self.intercept else ' - 1'}"

    @property
    def largest(self) -> str:
        """The formula with every term that a search can reach."""
        return replace(self, terms=self.upper or self.terms).formula

    def drops(self) -> Iterator[tuple[str, "Candidate"]]:
        """The candidates with one term fewer. A term stays while an interaction contains it."""
        if not self.intercept and len(self.terms) == 1:
            return
        for term in self.terms:
            if term not in self.lower and not any(map(term.is_margin_of, self.terms)):
                others = tuple(other for other in self.terms if other != term)
                yield f"- {term.text}", replace(self, terms=others)

    def additions(self) -> Iterator[tuple[str, "Candidate"]]:
        """The candidates with one more term of the scope. An interaction follows its margins."""
        absent = [term for term in self.upper if term not in self.terms]
        for term in absent:
            if not any(other.is_margin_of(term) for other in absent):
                terms = sorted([*self.terms, term], key=lambda one: len(one.variables))
                yield f"+ {term.text}", replace(self, terms=tuple(terms))


def starting_candidates(
    formulas: Sequence[str], scope: Any, table: Table, kept: Array | None = None
) -> list[Candidate]:
    """Each target's formula in its scope. One scope serves all, or a list has one for each.

    `kept` marks the rows in which the covariates must be complete, if not in all.
    """
    is_listed = isinstance(scope, list | tuple)
    if is_listed and (len(formulas) == 1 or len(scope) != len(formulas)):
        raise InputError(
            "scope must be a formula such as '~ . + z', or {'lower': '~ x', 'upper': '~ . + z'}. "
            "A model of several targets also takes a list with one of those for each target."
        )
    scopes = scope if is_listed else [scope] * len(formulas)
    return [_in_scope(*pair, table, kept) for pair in zip(formulas, scopes, strict=True)]


def _in_scope(formula: str, scope: Any, table: Table, kept: Array | None) -> Candidate:
    parsed = _checked(formula, table, kept)
    start = Candidate(deparse(parsed.response), parsed.intercept, terms_of(parsed))
    if scope is None:
        return replace(start, upper=start.terms)
    ends = scope if isinstance(scope, Mapping) else {"upper": scope}
    if unknown := set(ends) - {"lower", "upper"}:
        raise InputError(f"scope takes 'lower' and 'upper', and not {messages.listing(unknown)}.")
    lower, upper = (_end(start, ends.get(name), table, kept) for name in ("lower", "upper"))
    if absent := [term.text for term in lower if term not in start.terms]:
        raise InputError(
            f"The lower scope has {messages.listing(absent)}, which {start.formula} lacks. Start "
            "from a model that has every term of the lower scope."
        )
    outside = [term.text for term in start.terms if term not in upper]
    if outside and ends.get("upper") is not None:
        raise InputError(
            f"The upper scope lacks {messages.listing(outside)}, which the model has. Write it as "
            "'~ . + z', where the dot stands for the model's terms."
        )
    return replace(start, lower=lower, upper=upper)


def _end(start: Candidate, formula: Any, table: Table, kept: Array | None) -> tuple[Term, ...]:
    if formula is None:
        return ()
    if not isinstance(formula, str):
        raise InputError(f"scope must hold formulas such as '~ . + z', not {formula!r}.")
    try:
        return terms_of(_checked(revised(start.formula, formula), table, kept))
    except InputError as error:
        raise type(error)(f"In scope {formula!r}: {error}") from None


def _checked(formula: str, table: Table, kept: Array | None) -> Terms:
    """Evaluated once, so that a misspelt or incomplete covariate is refused before any search."""
    with muted():
        frame = model_frame(formula, table, None if kept is None else ("The sample", ~kept))
    if kept is not None and (lost := kept & ~frame.kept).any():
        raise InputError(
            f"A covariate is missing in {messages.rows(lost, table.labels(len(kept)))} of "
            f"{table.argument}, and all candidates need the same rows. Fill in those values, or "
            "fit the starting model without those rows."
        )
    return frame.design.terms


def terms_of(parsed: Terms) -> tuple[Term, ...]:
    """Each term, with the text that gives it again in a formula."""
    texts = [
        f"({label})" if isinstance(node, Chain | Unary) else label
        for label, node in zip(parsed.labels, parsed.variables, strict=True)
    ]
    return tuple(
        Term(frozenset(texts[i] for i in term), ":".join(texts[i] for i in term))
        for term in parsed.terms
    )
