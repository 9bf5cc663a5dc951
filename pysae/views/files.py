"""Writing files so that a failure never damages what was there."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pysae.errors import InputError

_OTHER_FORMATS = (
    ".pdf", ".doc", ".docx", ".odt", ".rtf", ".tex", ".md", ".ppt", ".pptx", ".xls", ".xlsx",
    ".ods", ".csv", ".tsv", ".json", ".parquet", ".png", ".jpg", ".jpeg", ".svg", ".eps", ".zip",
)  # fmt: skip


def check_destination(path: Path) -> None:
    """Refuse, before any work is done, a path that cannot take a file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if os.name == "nt" and path.is_file():  # Only Windows refuses to replace an open file.
        try:
            path.open("rb+").close()
        except PermissionError as error:
            raise _locked(path) from error
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a file to write.")


def check_is_no_input(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse a destination that is one of these files, or that lies in one of these folders."""
    for source in map(Path, inputs):
        is_same = path.exists() and source.exists() and path.samefile(source)
        if is_same or source.resolve() in path.resolve().parents:
            raise InputError(f"{path} would write over the input {source}. Name another file.")


@contextmanager
def replacing(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the destination's place once it is written whole."""
    check_destination(Path(destination))
    path = Path(destination).resolve()
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        try:
            draft.replace(path)
        except PermissionError as error:
            draft.chmod(0o600)  # Windows would not delete a draft that is read-only.
            raise _locked(path) from error
    finally:
        draft.unlink(missing_ok=True)


def _locked(path: Path) -> InputError:
    return InputError(
        f"Cannot replace {path}: it is open in another program, such as Excel, or it is read-only. "
        "Close it, or name another file."
    )


def check_report_destination(path: Path) -> None:
    check_destination(path)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"The report is an HTML page, and {path} names another format. End the name in .html; "
            "a browser can then print it as a PDF."
        )
