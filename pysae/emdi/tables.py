"""Tables and workbooks of estimates, from any result with `ind` and `MSE`, and the table to fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from pysae.emdi.accessors import wrong_kind
from pysae.engine.statistics.indicators import NAMES
from pysae.errors import InputError
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs import messages, options
from pysae.inputs.accepted import FilePath
from pysae.inputs.codes import as_labels, locate, require_codes
from pysae.inputs.values import Factor, to_value
from pysae.views.files import check_is_no_input
from pysae.views.summary import Summary
from pysae.views.tables import Rows, summary_rows, table_rows, write_workbook

_GROUPS = {
    "quantiles": ("Quantile_10", "Quantile_25", "Median", "Quantile_75", "Quantile_90"),
    "poverty": ("Head_Count", "Poverty_Gap"),
    "inequality": ("Gini", "Quintile_Share"),
}
"""Words that stand for several indicators."""


class EmdiResult(Protocol):
    """A result whose frames have the column Domain, and a column for each indicator."""

    @property
    def ind(self) -> pd.DataFrame: ...

    @property
    def MSE(self) -> pd.DataFrame | None: ...

    def summary(self) -> Summary: ...

    def _input_files(self) -> tuple[str, ...]: ...


def combine_data(
    pop_data: pd.DataFrame, pop_domains: str, smp_data: pd.DataFrame, smp_domains: str
) -> pd.DataFrame:
    """Join the areas' direct estimates to their covariates, for `fh`.

    Args:
        pop_data: A row for every area, with its covariates.
        pop_domains: The column of pop_data that holds the areas' codes.
        smp_data: A row for each sampled area.
        smp_domains: The column of smp_data that holds the codes.

    Returns:
        A frame in the order of the codes: the codes, then the columns of smp_data, which are
        missing for unsampled areas, then those of pop_data. A name that both have ends in ".x"
        and ".y". Text is ordered as R orders it in an English locale.

    Raises:
        InputError: A column is absent, a code is missing or repeated, or pop_data lacks an area.

    Example:
        >>> import pandas as pd
        >>> from pysae.emdi import combine_data
        >>> census = pd.DataFrame({"area": ["b", "a"], "x": [2, 1]})
        >>> combine_data(census, "area", pd.DataFrame({"code": ["b"], "y": [0.5]}), "code")
          code    y  x
        0    a  NaN  1
        1    b  0.5  2
    """
    areas = _distinct_codes(pop_data, "pop_data", pop_domains, "pop_domains")
    sampled = _distinct_codes(smp_data, "smp_data", smp_domains, "smp_domains")
    positions = locate(sampled, areas)
    if (positions < 0).any():
        raise InputError(
            f"smp_data has areas that pop_data lacks: {messages.listing(sampled[positions < 0])}. "
            "Add them to pop_data, or correct the codes."
        )
    sample = smp_data.drop(columns=smp_domains).set_axis(positions).reindex(range(len(areas)))
    population = pop_data.drop(columns=pop_domains).reset_index(drop=True)
    joined = sample.merge(population, left_index=True, right_index=True, suffixes=(".x", ".y"))
    joined = joined.rename(columns={smp_domains: f"{smp_domains}.y"})
    joined.insert(0, smp_domains, areas)
    return _in_order_of(joined, smp_domains)


def estimators(
    object: EmdiResult,
    indicator: str | Sequence[str] = "all",
    MSE: bool = False,
    CV: bool = False,
) -> pd.DataFrame:
    """Choose estimates from a result, with their MSEs and coefficients of variation.

    Args:
        object: A result of `fh`, `ebp` or `direct`.
        indicator: "all", or one or more columns of the result's `ind`, such as "FH" or "Gini".
            The groups "poverty", "inequality", "quantiles" and "custom" each stand for several.
        MSE: Whether each is followed by its MSE, as in "FH_MSE".
        CV: Whether each is followed by its root MSE over the estimate, as in "FH_CV".

    Returns:
        A frame with the column Domain and those chosen: R's `as.data.frame` of its result.

    Raises:
        InputError: An indicator is unknown, or MSEs are wanted of a result without them.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ 1", "v", data("milk").eval("v = SD**2"), MSE=True)
        >>> emdi.estimators(fit, "FH", CV=True).columns.tolist()
        ['Domain', 'FH', 'FH_CV']
    """
    estimates = _estimates(object, "object")
    with_mse, with_cv = options.flag(MSE, "MSE"), options.flag(CV, "CV")
    table = estimates[["Domain"]].copy()
    chosen = _chosen(indicator, list(estimates.columns[1:]))
    if isinstance(object, EbpResult) and len(chosen) < estimates.shape[1] - 1:
        object._warn_if_unreliable(chosen)
    for name in chosen:
        table[name] = estimates[name]
        if with_mse:
            table[f"{name}_MSE"] = _mses(object, "object")[name]
        if with_cv:
            table[f"{name}_CV"] = _mses(object, "object")[name] ** 0.5 / estimates[name]
    return table


def compare_pred(object1: EmdiResult, object2: EmdiResult, MSE: bool = False) -> pd.DataFrame:
    """Put the estimates of two results side by side.

    Args:
        object1: A result of `fh`, `ebp` or `direct`.
        object2: Another. The domains of one must all be among those of the other.
        MSE: Whether to give their MSEs instead.

    Returns:
        A frame with a row for each shared domain, in the order of the codes. An indicator that
        both have comes twice, as in "FH_1" and "FH_2".

    Raises:
        InputError: Each has domains that the other lacks, or MSEs are wanted and one has none.

    Example:
        >>> from pysae import data, emdi
        >>> milk = data("milk").eval("v = SD**2")
        >>> fits = [emdi.fh("yi ~ 1", "v", milk, method=method) for method in ("reml", "ml")]
        >>> emdi.compare_pred(*fits).columns.tolist()
        ['Domain', 'Direct_1', 'Direct_2', 'FH_1', 'FH_2']
    """
    read = _mses if options.flag(MSE, "MSE") else _estimates
    first, second = read(object1, "object1"), read(object2, "object2")
    positions = locate(pd.Index(first.Domain), pd.Index(second.Domain))
    found = positions >= 0
    if found.sum() < min(len(first), len(second)):
        raise InputError(
            "Each result has domains that the other lacks, such as object1's "
            f"{messages.listing(first.Domain[~found])}. Fit both with the same codes."
        )
    first = first[found].reset_index(drop=True)
    second = second.iloc[positions[found]].drop(columns="Domain").reset_index(drop=True)
    joined = first.merge(second, left_index=True, right_index=True, suffixes=("_1", "_2"))
    pairs = [f"{name}_{side}" for name in first if name in second for side in (1, 2)]
    others = [name for name in joined.columns[1:] if name not in pairs]
    return _in_order_of(joined[["Domain", *pairs, *others]], "Domain")


def _distinct_codes(frame: pd.DataFrame, frame_name: str, column: str, name: str) -> pd.Index:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{frame_name} must be a pandas frame, not a {type(frame).__name__}.")
    options.choice(column, name, list(frame.columns))
    codes = as_labels(frame[column], name)
    require_codes(codes, f"{name} ({column})", frame.index)
    if codes.has_duplicates:
        raise InputError(
            f"{name} ({column}) repeats {messages.listing(codes[codes.duplicated()].unique())}. "
            f"Give {frame_name} one row for each area."
        )
    return codes


def _in_order_of(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    codes = to_value(frame[column], column)
    order = np.argsort(codes.codes if isinstance(codes, Factor) else np.asarray(codes))
    return frame.iloc[order].reset_index(drop=True)


def _estimates(result: EmdiResult, name: str) -> pd.DataFrame:
    if not hasattr(result, "ind"):
        raise wrong_kind(result, "fh, ebp or direct", name)
    return result.ind.drop(columns="Out", errors="ignore")


def _mses(result: EmdiResult, name: str) -> pd.DataFrame:
    columns, mses = list(_estimates(result, name)), result.MSE
    if mses is None or not set(columns) <= set(mses):
        raise InputError(f"{name} has no MSEs. Fit it with MSE=True, or for direct var=True.")
    return mses[columns]


def _chosen(indicator: str | Sequence[str], known: list[str]) -> list[str]:
    """The indicators asked for, in the result's order. Letter case does not matter."""
    words = {name.lower(): (name,) for name in known} | {"all": tuple(known)}
    meanings = {word: names for word, names in _GROUPS.items() if set(names) <= set(known)} | words
    if set(NAMES) < set(known):
        meanings.setdefault("custom", tuple(name for name in known if name not in NAMES))
    wanted: set[str] = set()
    for word in indicator if isinstance(indicator, list | tuple) and indicator else [indicator]:
        if str(word).lower() not in meanings:
            options.choice(word, "indicator", ["all", *known])
        wanted.update([word] if word in known else meanings[str(word).lower()])
    return [name for name in known if name in wanted]


def write_excel(
    object: EmdiResult,
    file: FilePath = "excel_output.xlsx",
    indicator: str | Sequence[str] = "all",
    MSE: bool = False,
    CV: bool = False,
    split: bool = False,
) -> None:
    """Write a result's summary and estimates as an Excel workbook.

    Args:
        object: A result of `fh`, `ebp` or `direct`.
        file: A name that ends in .xlsx. A file that is there is replaced only by a whole one.
        indicator: "all", or indicators or groups of them, such as "Gini" or "poverty".
        MSE: Whether to write the MSEs too.
        CV: Whether to write the coefficients of variation too.
        split: Whether estimates, MSEs and CVs get a sheet each.

    Raises:
        InputError: The file cannot be written there, or the result lacks what is asked for.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> from pysae import data, emdi
        >>> with TemporaryDirectory() as folder:
        ...     emdi.write_excel(emdi.fh("yi ~ 1", "SD^2", data("milk")), f"{folder}/milk.xlsx")
    """
    _write(object, _sheets(object, indicator, MSE, CV, split), Path(file), ".xlsx")


def write_ods(
    object: EmdiResult,
    file: FilePath = "ods_output.ods",
    indicator: str | Sequence[str] = "all",
    MSE: bool = False,
    CV: bool = False,
    split: bool = False,
) -> None:
    """Write a result's summary and estimates as an OpenDocument workbook.

    Args:
        object: A result of `fh`, `ebp` or `direct`.
        file: A name that ends in .ods. A file that is there is replaced only by a whole one.
        indicator: "all", or indicators or groups of them, such as "Gini" or "poverty".
        MSE: Whether to write the MSEs too.
        CV: Whether to write the coefficients of variation too.
        split: Whether estimates, MSEs and CVs get a sheet each.

    Raises:
        InputError: The file cannot be written there, or the result lacks what is asked for.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> from pysae import data, emdi
        >>> with TemporaryDirectory() as folder:
        ...     emdi.write_ods(emdi.fh("yi ~ 1", "SD^2", data("milk")), f"{folder}/milk.ods")
    """
    _write(object, _sheets(object, indicator, MSE, CV, split), Path(file), ".ods")


def _write(result: EmdiResult, sheets: dict[str, Rows], path: Path, ending: str) -> None:
    check_is_no_input(path, result._input_files())
    write_workbook(sheets, path, ending)


def _sheets(
    result: EmdiResult, indicator: str | Sequence[str], mse: bool, cv: bool, split: bool
) -> dict[str, Rows]:
    whole, points = estimators(result, indicator, mse, cv), estimators(result, indicator)
    sheets = {"summary": summary_rows(result.summary())}
    if (mse or cv) and not options.flag(split, "split"):
        return sheets | {"Estimates": table_rows(whole)}
    sheets["Point Estimators"] = table_rows(points)
    for kind, wanted in (("MSE", mse), ("CV", cv)):
        if wanted:
            names = [f"{name}_{kind}" for name in points.columns[1:]]
            sheets[f"{kind} Estimators"] = table_rows(whole[["Domain", *names]])
    return sheets
