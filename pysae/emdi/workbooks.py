"""emdi's write.excel and write.ods."""

from collections.abc import Sequence
from pathlib import Path

from pysae.emdi.tables import EmdiResult, estimators
from pysae.inputs import options
from pysae.inputs.accepted import FilePath
from pysae.views.files import check_is_no_input
from pysae.views.tables import Rows, summary_rows, table_rows, write_workbook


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
