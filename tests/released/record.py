"""Write a release's folder: its results in saved/, and its interface in interface.json.

Run this only with a released pysae on the path, never with the code under development: the files
say what the release did, and rewriting them would hide the changes that they are there to catch.
Copy this folder into a checkout of the release, and from that checkout's root run

    python -m tests.released.record COMMIT

which makes the calls in calls_COMMIT.py.
"""

import json
import sys
from importlib import import_module

import pandas as pd

import pysae
from pysae.cli import main
from tests.released import interface


def describe_record(record):
    names = [name for name in dir(record) if not name.startswith("_") and hasattr(record, name)]
    return {
        "keys": list(record.keys()) if hasattr(record, "keys") else [],
        "attributes": {name: interface.describe(getattr(record, name)) for name in names},
    }


def describe_result(result):
    if isinstance(result, pd.DataFrame):
        return {"columns": list(result.columns), "records": {}}
    return {
        "columns": list(result.to_frame().columns) if hasattr(result, "to_frame") else [],
        "records": {path: describe_record(r) for path, r in interface.records(result).items()},
    }


def write_interface(calls):
    snapshot = {"names": {}, "results": {}, "commands": interface.commands(main)}
    for module, names in interface.module_names().items():
        for name in names:
            value = getattr(import_module(module), name)
            snapshot["names"][f"{module}.{name}"] = interface.describe(value)
    for name in calls.CALLS:
        if not name.endswith("-generator"):  # These have the same shape as their "-seed" twins.
            snapshot["results"][name] = describe_result(calls.result(name))
    sections = []
    for section, entries in snapshot.items():  # One entry to a line keeps the file short.
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        sections.append(f' "{section}": {{\n{lines}\n }}')
    text = "{\n" + ",\n".join(sections) + "\n}\n"
    (calls.FOLDER / "interface.json").write_text(text, encoding="utf-8")


def write_results(calls):
    saved = calls.FOLDER / "saved"
    saved.mkdir(parents=True, exist_ok=True)
    for name in calls.CALLS:
        pysae.save_result(calls.savable(name), saved / f"{name}.json")
        if calls.has_tables(name):
            pysae.save_result(calls.tables(name), saved / f"{name}.tables.json")


if __name__ == "__main__":
    print(f"Recording pysae {pysae.__version__} from {pysae.__file__}")
    release = import_module(f"tests.released.calls_{sys.argv[1]}")
    write_results(release)
    write_interface(release)
