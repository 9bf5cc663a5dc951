"""Other formulas for a fit's sample, as `step` compares them, and the tables that they need."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, muted
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.inputs import covariates, unit_data
from pysae.inputs import messages
from pysae.inputs.domain_tables import as_frame, check_positions, codes_first
from pysae.inputs.files.dataset import ParquetSource
from pysae.inputs.formula.design import Design, ModelFrame, model_frame
from pysae.inputs.formula.evaluate import Evaluator
from pysae.inputs.table import Table, folded
from pysae.inputs.values import to_numbers


@dataclass(frozen=True, eq=False)
class Candidates:
    """The models that `step` compares, with the fit's rows, domains and transformed response."""

    fit: NestedErrorFit
    table: Table
    kept: Array
    """The mask of the table's rows that the fit used."""

    @classmethod
    def of(cls, fit: NestedErrorFit, table: Table) -> "Candidates":
        """Find the fit's rows in the table, and refuse one that holds another sample."""
        data = fit._data
        with muted():
            count = to_numbers(Evaluator(table)(data.design.terms.response), "The response").size
            others = ~table.labels(count).isin(data.index) & (count != len(data.y))
            frame = None if others.all() else _frame(data.design.formula, table, ~others)
        if frame is None or not np.array_equal(frame.y, data.y):
            raise InputError(
                f"{table.argument} is not the sample that was fitted: {data.design.response} has "
                "other values or another order. Give the same rows, with any further columns."
            )
        return cls(fit, table, frame.kept)

    def criteria(self, formula: str) -> dict[str, float]:
        """The AIC and BIC of this formula, as lme4 gives them for a fit by ML."""
        domains = np.full(len(self.kept), np.nan)
        domains[self.kept] = self.fit._data.domains.positions
        model = unit_data(formula, domains, "ML", self.table).model
        deviance = -2 * float(model.fit(self.fit._y[None]).loglik[0])
        parameters = len(model.x) + 2
        return {
            "AIC": deviance + 2 * parameters,
            "BIC": deviance + np.log(len(self.fit._y)) * parameters,
        }

    def populations(self, formula: str, largest: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The tables that may be read by position, cut down to this formula's columns."""
        with muted():
            chosen, whole = (_frame(f, self.table, self.kept).design for f in (formula, largest))
        if given.get("meanxpop") is not None:
            return {"meanxpop": _columns_of(chosen, whole, given["meanxpop"], "meanxpop")}
        if given.get("Xnonsample") is not None:
            return {"Xnonsample": _census_of(chosen, whole, given["Xnonsample"])}
        return {}


def _frame(formula: str, table: Table, rows: Array) -> ModelFrame:
    return model_frame(formula, table, ("The sample", ~rows))


def _census_of(chosen: Design, whole: Design, census: Any) -> Any:
    """A census that has the covariates by name serves every formula as it is."""
    if not isinstance(census, str | os.PathLike):
        frame = as_frame(census, "Xnonsample")
        is_named = all(name in Table(frame) for name in covariates(whole))
        return frame if is_named else _columns_of(chosen, whole, frame, "Xnonsample")
    names = ParquetSource(Path(census), {}).names
    if absent := [name for name in covariates(whole) if name not in names]:
        raise InputError(
            f"Xnonsample lacks {messages.listing(absent)}. For step, a census in files needs every "
            "covariate of the scope by name."
        )
    return census


def _columns_of(chosen: Design, whole: Design, table: Any, name: str) -> pd.DataFrame:
    """The codes and the chosen design's columns, from a table that has the whole design's."""
    frame = codes_first(table, name)
    given = [str(column) for column in frame.columns[1:]]
    needed, wanted = (design.names[design.terms.intercept :] for design in (whole, chosen))
    if None in _places(needed, given):
        in_order = whole.names if len(given) == len(whole.names) else needed
        if len(given) != len(in_order):
            raise InputError(
                f"For step, {name} needs the domain codes and then every column of the largest "
                f"model, {messages.listing(needed, 10)}, by name or in that order. It has "
                f"{messages.listing(given, 10) or 'none'}."
            )
        check_positions(given, in_order, whole, name)
        given = list(in_order)
    places = _places(wanted, given)
    if absent := [column for column, place in zip(wanted, places, strict=True) if place is None]:
        raise InputError(
            f"{name} has no column {messages.listing(absent)}, which {chosen.formula} needs. Give "
            "the estimator that formula, with a table of its columns."
        )
    columns = [0, *(place + 1 for place in places if place is not None)]
    return frame.iloc[:, columns].set_axis([frame.columns[0], *wanted], axis=1)


def _places(wanted: tuple[str, ...], given: list[str]) -> list[int | None]:
    """Where each name is: as it stands, or else in another spelling or order of interaction."""
    keys = [_key(name) for name in given]
    loose = {key: place for place, key in enumerate(keys) if keys.count(key) == 1}
    return [given.index(name) if name in given else loose.get(_key(name)) for name in wanted]


def _key(name: str) -> frozenset[str]:
    return frozenset(folded(name).split(":"))
