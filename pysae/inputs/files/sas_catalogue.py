"""The value labels of SAS, which it keeps apart from the data, as formats in a catalogue."""

import tempfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files import raw

SUFFIX = ".sas7bcat"
_DATA_SUFFIXES = (".sas7bdat", ".xpt")
Formats = dict[str, dict[Any, str]]
"""The label of each code, by the name of the format."""


def format_name(written: str) -> str:
    """A format without its width, so that "yesno8." is "YESNO". No name ends in a digit."""
    return written.upper().rstrip("0123456789.")


def find_formats(
    labels: bool | Path, path: Path, suffix: str, packed: Mapping[str, bytes], encoding: str | None
) -> Formats:
    """The formats that read_table's `labels` asks for. Only a SAS file has any."""
    if isinstance(labels, Path):
        if suffix not in _DATA_SUFFIXES:
            raise InputError(
                f"labels names a SAS catalogue, but {path} is no SAS file. Give True or False."
            )
        return _read(labels, encoding)
    return _nearby(path, packed, encoding) if labels and suffix in _DATA_SUFFIXES else {}


def _read(catalogue: Path, encoding: str | None) -> Formats:
    raw.check_file(catalogue)
    return _parse(raw.read_bytes(catalogue), catalogue, encoding)


def _nearby(path: Path, packed: Mapping[str, bytes], encoding: str | None) -> Formats:
    """The formats of the catalogue that goes with a data file, if there is one.

    `packed` holds the catalogues in the file's archive. Without any, its folder is searched.
    """
    beside = [file.name for file in path.parent.glob("*") if file.suffix.lower() == SUFFIX]
    try:
        name = _choice(sorted(packed or beside), path)
        if name is None:
            return {}
        if packed:
            return _parse(packed[name], path / name, encoding)
        return _read(path.with_name(name), encoding)
    except (InputError, PermissionError) as error:
        warn(
            DataWarning,
            f"{path} is read without value labels. {error} Name the right catalogue like the data "
            f"file, or give labels='FILE{SUFFIX}', or labels=False for the codes.",
        )
        return {}


def _choice(names: list[str], path: Path) -> str | None:
    """The catalogue named like the data, or else SAS's default, or else the only one."""
    for wanted in (path.name.partition(".")[0].lower(), "formats"):
        named = [name for name in names if PurePosixPath(name).stem.lower() == wanted]
        if len(named) == 1:
            return named[0]
    if len(names) > 1:
        raise InputError(f"They may be in any of {messages.listing(names)}.")
    return names[0] if names else None


def _parse(data: bytes, source: Path, encoding: str | None) -> Formats:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "formats" + SUFFIX)
        copy.write_bytes(data)
        try:
            described = pyreadstat.read_sas7bcat(str(copy), encoding=encoding)[1]
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise InputError(f"{source} is damaged, or is no SAS catalogue ({error}).") from error
    return {format_name(name): labels for name, labels in described.value_labels.items()}
