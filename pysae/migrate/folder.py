"""Writing a migration's folder: whole or not at all, and never over anything."""

import json
import os
import secrets
import shutil
from pathlib import Path

from pysae.errors import InputError
from pysae.migrate.migration import Migration
from pysae.migrate.report import CONFIDENTIAL, report_page
from pysae.migrate.scripts import expected_file, migrated_script, script_of_tests


def check_is_new(path: Path) -> None:
    """Refuse a destination that exists, or whose parent does not."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never written over. Give another name.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is read-only.")


def write_folder(migration: Migration, destination: Path) -> None:
    """Fill a draft beside the destination, and give it that name once it is whole."""
    draft = destination.with_name(f".pysae-{secrets.token_hex(6)}")
    try:
        draft.mkdir()
        _fill(draft, migration)
        check_is_new(destination)  # The script, or someone else, may have made it meanwhile.
        draft.rename(destination)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _fill(folder: Path, migration: Migration) -> None:
    (folder / "data").mkdir()
    (folder / "expected").mkdir()
    for stored in migration.inputs:
        stored.write(folder / "data")
    texts = {
        "migrated.py": migrated_script(migration),
        "test_migrated.py": script_of_tests(migration),
        "report.html": report_page(migration),
        "data/README.txt": CONFIDENTIAL + "\n",
        ".gitignore": "# These may be confidential.\n/data/\n/expected/\n",
    }
    for number, call in enumerate(migration.calls, 1):
        if call.expected is not None:
            texts[f"expected/{expected_file(number)}"] = json.dumps(call.expected)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="backslashreplace")
