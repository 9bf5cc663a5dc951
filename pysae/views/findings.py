"""What a result shows, in plain sentences."""

import pandas as pd

from pysae.views.content import DiagnosticTables
from pysae.views.plots.rows import area_keys
from pysae.views.quality import on_another_scale, scale_note
from pysae.views.wording import figure, percent


def coverage(table: pd.DataFrame) -> str:
    estimated = table.estimate.notna()
    count, outside = estimated.sum(), (estimated & ~table.sampled).sum()
    text = f"There are {count:,} estimates. " if count != 1 else "There is 1 estimate. "
    if outside:
        text += f"The survey has no data for {outside:,} of them, where the model alone is used."
    else:
        text += "The survey has data for all of them."
    if missing := len(table) - count:
        text += f" No estimate could be made for {missing:,} more."
    return text


def spread(table: pd.DataFrame) -> str:
    """Of one target or indicator."""
    values = table.estimate.reset_index(drop=True).dropna()
    if values.empty:
        return "There are no estimates."
    low, high = (
        f"{figure(values[row])} ({_row_name(table, int(row))})"
        for row in (values.idxmin(), values.idxmax())
    )
    return f"The estimates run from {low} to {high}, with a median of {figure(values.median())}."


def _row_name(table: pd.DataFrame, row: int) -> str:
    keys = area_keys(table)
    parts = {name: table[name].iloc[row] for name in keys}
    if table.index.name is not None or not keys:
        parts = {str(table.index.name or "row"): table.index[row]} | parts
    return ", ".join(f"{name} {value}" for name, value in parts.items())


def reliability(table: pd.DataFrame, threshold: float, transformed: tuple[str, ...] = ()) -> str:
    """How many CVs are above the threshold, leaving out those of `transformed` responses."""
    if "mse" not in table:
        return (
            "This result has no MSEs, so it does not say how precise the estimates are. The "
            "estimator's mse or pbmse function, or MSE=True, gives them."
        )
    note = scale_note(transformed) if transformed else ""
    table = table[~on_another_scale(table, transformed)]
    if table.empty:
        return note
    text = (
        f"{(table.cv > threshold).sum():,} of {table.estimate.count():,} model estimates have a "
        f"CV above {100 * threshold:g}%. The CV (coefficient of variation) is an estimate's root "
        "mean squared error (MSE) as a percentage of the estimate."
    )
    if unknown := (table.estimate.notna() & table.cv.isna()).sum():
        text += f" There is no CV for {unknown:,} of them."
    return f"{text} {note}".strip()


def gain(table: pd.DataFrame) -> str:
    """Of one target or indicator. Only the rows that have both CVs are compared."""
    if "mse" not in table or table.cv.isna().all():
        return ""
    both = table[table.cv.notna() & table.direct_cv.notna()]
    if both.empty:
        return f"The median CV is {percent(table.cv.median())}."
    return (
        f"Where both have one, the median CV is {percent(both.cv.median())} for the model and "
        f"{percent(both.direct_cv.median())} for the direct estimates, and the model's is the "
        f"lower in {(both.cv < both.direct_cv).sum():,} of {len(both):,}."
    )


def flags(table: pd.DataFrame) -> list[str]:
    """A negative tau is no fault, so its flag is not among these."""
    return [name for name in table if str(name).startswith("flag_") and name != "flag_tau"]


def observed(table: pd.DataFrame) -> int:
    """The rows of a table of diagnostics, less the unsampled ones, which have no residual."""
    return int(table.raw.count()) if "raw" in table else len(table)


def checks(found: DiagnosticTables) -> str:
    domains, observations = (
        f"{table[flags(table)].any(axis=1).sum():,} of {observed(table):,}"
        for table in (found.domains, found.observations)
    )
    return (
        f"The diagnostics flag {domains} domains and {observations} observations for a second "
        "look. A sound model also has a few flags, by chance."
    )
