"""Parquet files, and folders of them, as tables.

Most writers add files to a folder without emptying it, and a folder with a part too few or too many
still reads. Where the folder lists its parts, a difference is an error. Elsewhere there are only
signs, which get a warning.
"""

import itertools
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files.raw import check_shape, check_size, is_litter


def open_parquet(path: Path) -> Any:
    import pyarrow
    import pyarrow.parquet

    try:
        return pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as a Parquet file ({error}).") from None


def read_parquet(path: Path) -> pd.DataFrame:
    """A whole file, if it is within the limits of a table."""
    with open_parquet(path) as file:
        described = file.metadata
        check_shape(described.num_rows, described.num_columns, path)
        unpacked = sum(described.row_group(i).total_byte_size for i in range(file.num_row_groups))
        check_size(unpacked, path, "unpacks to")
        return file.read().to_pandas()


_NOTES = (".md", ".txt", ".json", ".crc")
_WRITE_ID = re.compile(r"[0-9a-f]{32}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
"""pandas, pyarrow and Spark put one such name on all the files of a write."""
_NUMBERED = re.compile(r"part[.-](0|[1-9][0-9]{0,5})\.parquet")
"""Dask's part.0.parquet, and Arrow's part-0.parquet."""
_COPY = re.compile(r"(.+?)(?: \([0-9]+\)| - \w+(?: \([0-9]+\))?| copy(?: [0-9]+)?)")
_SECONDS_BETWEEN_WRITES = 600
_REWRITE = "write the census again, to an empty folder"


def data_files(root: Path) -> list[Path]:
    """The files that hold rows, in order. Links are followed, and notes are passed over."""
    import pyarrow.fs

    listed = pyarrow.fs.LocalFileSystem().get_file_info(
        pyarrow.fs.FileSelector(str(root), recursive=True)
    )
    every_file = sorted(Path(entry.path) for entry in listed if entry.is_file)
    files = [file for file in every_file if not _is_aside(file, root)]
    _refuse_broken_links(root, [Path(entry.path) for entry in listed if not entry.is_file])
    if not files:
        raise InputError(f"There is no Parquet file at {root}.")
    _refuse_old_versions(root)
    unlisted = files
    for summary in every_file:
        if summary.name == "_metadata" and not _is_hidden(summary.parent, root):
            vouched = _check_against(summary, files)
            unlisted = [file for file in unlisted if file not in vouched]
    _warn_of_unfinished_write(root, every_file)
    _warn_of_copies(root, unlisted)
    if not (root / "_delta_log").is_dir():
        _warn_of_several_writes(root, unlisted)
    for folder, parts in _numbered_parts(unlisted).items():
        # In a folder such as town=01, Dask writes only the parts that have such rows.
        if "=" not in str(folder.relative_to(root.parent)):
            _warn_of_gaps(folder, parts)
        _warn_of_leftovers(folder, [parts[number] for number in sorted(parts)])
    return files


def _is_hidden(path: Path, root: Path) -> bool:
    """Names that begin with a dot or an underscore, except a folder such as _year=2020."""
    names = path.relative_to(root).parts
    return any(
        is_litter(name) or (name.startswith((".", "_")) and "=" not in name) for name in names
    )


def _is_aside(path: Path, root: Path) -> bool:
    """Whether this is a note, a marker or a file manager's own file, rather than data."""
    return _is_hidden(path, root) or path.suffix.lower() in _NOTES


def _refuse_broken_links(root: Path, folders: list[Path]) -> None:
    """Refuse broken links, which pyarrow would pass over, losing part of the census."""
    for folder in [root, *filter(Path.is_dir, folders)]:
        for entry in folder.iterdir():
            if not entry.exists() and not _is_aside(entry, root):
                raise InputError(f"{entry} is a link to something that is not there.")


def _refuse_old_versions(root: Path) -> None:
    """Refuse a Delta table that keeps replaced files, since only its log says which they are."""
    for log in root.glob("_delta_log/*.json"):
        if re.search(rb'(?m)^\{\s*"remove"', log.read_bytes()):
            raise InputError(
                f"{root} is a Delta table, whose folder also keeps rows that were replaced or "
                "deleted. Export its present version as plain Parquet, to an empty folder."
            )


def _check_against(summary: Path, files: list[Path]) -> set[Path]:
    """The files that a _metadata file lists, once they are known to be those in its folder."""
    folder = summary.parent
    listed: Counter[Path] = Counter()
    with open_parquet(summary) as file:
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            if group.num_columns and (name := group.column(0).file_path):
                listed[folder / name.replace("\\", "/")] += group.num_rows
    if not listed:  # It holds only the columns' types.
        return set()
    present = {file: _row_count(file) for file in files if file.is_relative_to(folder)}
    if lost := [file for file, rows in listed.items() if rows and file not in present]:
        raise InputError(
            f"{folder} lacks {_names(lost, folder)}, which its _metadata file lists. Restore what "
            f"is missing, or {_REWRITE}."
        )
    if changed := [file for file in present if file in listed and present[file] != listed[file]]:
        raise InputError(
            f"In {folder}, the rows of {_names(changed, folder)} are not as many as its _metadata "
            f"file says, so the folder mixes two writes. To be sure of its rows, {_REWRITE}."
        )
    if extra := [file for file, rows in present.items() if rows and file not in listed]:
        raise InputError(
            f"{folder} has {_names(extra, folder)}, which its _metadata file does not list. Delete "
            "what is left from an earlier write or, if all belongs to the census, delete _metadata."
        )
    return set(present)


def _row_count(path: Path) -> int:
    with open_parquet(path) as file:
        return int(file.metadata.num_rows)


def _names(files: list[Path], folder: Path) -> str:
    return messages.listing(file.relative_to(folder).as_posix() for file in files)


def _warn_of_unfinished_write(root: Path, every_file: list[Path]) -> None:
    """Warn of files left in _temporary, where Spark keeps them until all are written."""
    if any(file.is_relative_to(root / "_temporary") for file in every_file):
        warn(
            DataWarning,
            f"{root} has files in _temporary, so a write did not finish and units may be missing. "
            f"Delete _temporary if the rest is whole, or {_REWRITE}.",
        )


def _warn_of_copies(root: Path, files: list[Path]) -> None:
    """Warn of files named as a file manager names copies: 'a (1)', 'a - Copy' or 'a copy'."""
    sizes = {file: file.stat().st_size for file in files}
    copies = []
    for file in files:
        name = _COPY.fullmatch(file.stem)
        if name and sizes.get(file.with_stem(name[1])) == sizes[file]:
            copies.append(file)
    if copies:
        warn(
            DataWarning,
            f"{root} seems to hold copies of its own files, whose units count twice: "
            f"{_names(copies, root)}. Delete them, or rename them if they hold other units.",
        )


def _warn_of_several_writes(root: Path, files: list[Path]) -> None:
    """Warn of files from several writes to one subfolder, which may repeat units."""
    writes: dict[Path, dict[str, Path]] = defaultdict(dict)
    for file in files:
        if write := _WRITE_ID.search(file.name):
            writes[file.parent][write[0]] = file
    if mixed := next((found for found in writes.values() if len(found) > 1), None):
        warn(
            DataWarning,
            f"{root} holds the files of several writes, such as "
            f"{_names(list(mixed.values())[:2], root)}, and all were read. If one was meant to "
            f"replace another, units count twice: {_REWRITE}. If each added other units, name the "
            "files yourself, as with basename_template='north-{i}.parquet' in to_parquet.",
        )


def _numbered_parts(files: list[Path]) -> dict[Path, dict[int, Path]]:
    """For each folder, its numbered parts by number."""
    folders: dict[Path, dict[int, Path]] = defaultdict(dict)
    for file in files:
        if number := _NUMBERED.fullmatch(file.name):
            folders[file.parent][int(number[1])] = file
    return folders


def _warn_of_gaps(folder: Path, parts: dict[int, Path]) -> None:
    is_from_dask = parts[min(parts)].name.startswith("part.")
    expected = range(0 if is_from_dask else min(parts), max(parts))
    if lost := [number for number in expected if number not in parts]:
        warn(
            DataWarning,
            f"The parts in {folder} are numbered up to {max(parts)}, without "
            f"{messages.listing(lost)}, so units may be missing. Restore what is lost, or "
            f"{_REWRITE}.",
        )


def _warn_of_leftovers(folder: Path, parts: list[Path]) -> None:
    """Warn of parts left from an earlier write that had more parts than the last."""
    if first := _first_much_older(parts) or _first_to_repeat_rows(parts):
        warn(
            DataWarning,
            f"{folder} seems to have parts left from an earlier write, whose units count twice: "
            f"{_names(parts[first:], folder)}. To be sure of its rows, {_REWRITE}.",
        )


def _first_much_older(parts: list[Path]) -> int | None:
    """The position from which all parts were written long before all those in front."""
    times = [part.stat().st_mtime for part in parts]
    oldest_in_front = list(itertools.accumulate(times, min))
    newest_behind = list(itertools.accumulate(reversed(times), max))[::-1]
    for at in range(1, len(parts)):
        pause = oldest_in_front[at - 1] - newest_behind[at]
        if pause > max(_SECONDS_BETWEEN_WRITES, (max(times) - min(times)) / 2):
            return at
    return None


def _first_to_repeat_rows(parts: list[Path]) -> int | None:
    """The position of the one part at which Dask's rising row numbers fall back to their middle.

    Numbers that fall back to their start are those of another table, which was appended.
    """
    spans = []
    for part in parts:
        if (span := _row_numbers(part)) is None:
            return None
        spans.append(span)
    falls = [at for at in range(1, len(spans)) if spans[at][0] <= spans[at - 1][1]]
    if len(falls) != 1 or len(parts) < 3:
        return None
    low, high = spans[falls[0]]
    return falls[0] if low - spans[0][0] > (high - low) / 2 else None


def _row_numbers(path: Path) -> tuple[int, int] | None:
    """The lowest and highest of the unnamed index that Dask stores, if the file has it."""
    with open_parquet(path) as file:
        names = file.schema.names
        if "__null_dask_index__" not in names:
            return None
        column = names.index("__null_dask_index__")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        ranges = [group.column(column).statistics for group in groups]
    if not ranges or not all(one is not None and isinstance(one.min, int) for one in ranges):
        return None
    return min(one.min for one in ranges), max(one.max for one in ranges)
