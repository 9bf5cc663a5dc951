"""Data flows one way: inputs, engine, results, reports."""

import ast
import sys
from pathlib import Path

import pytest

import pysae

PACKAGE = Path(pysae.__file__).parent
LAYERS = [
    "errors", "engine", "inputs", "indicators", "datasets", "results", "pipeline", "diagnostics",
    "reports", "sae", "saerobust", "extensions", "parity", "cli",
]  # fmt: skip


def imports(layer, in_functions):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree) if in_functions else tree.body:
            if isinstance(node, ast.ImportFrom):
                yield from ([*str(node.module).split("."), alias.name] for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


def test_the_engine_imports_nothing_from_the_layers_around_it():
    used = {name[1] if name[0] == "pysae" else name[0] for name in imports("engine", True)}
    assert used - sys.stdlib_module_names <= {
        "engine",
        "errors",
        "numpy",
        "scipy",
        "joblib",
        "threadpoolctl",
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_loads_only_those_before_it(layer):
    used = {name[1] for name in imports(layer, False) if name[0] == "pysae" and name[1:]}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_every_part_of_the_package_has_a_layer():
    assert {path.stem for path in PACKAGE.iterdir() if path.name[0].isalpha()} - {"py"} == set(
        LAYERS
    )
