"""Data flows one way: inputs, family, result, views. Imports inside functions count too."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import pysae

PACKAGE = Path(pysae.__file__).parent
LAYERS = [
    "errors", "engine", "inputs", "datasets", "views", "core", "parity", "families", "indicators",
    "diagnostics", "sae", "saerobust", "emdi", "migrate", "extensions", "cli",
]  # fmt: skip


def module_name(path, package):
    parts = path.relative_to(package.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def import_graph(package):
    """What each module imports, anywhere in its text."""
    paths = {module_name(path, package): path for path in package.rglob("*.py")}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    graph[module].add(inner if inner in paths else node.module)
    return graph


GRAPH = import_graph(PACKAGE)


def used_by(layer):
    prefix = ["pysae", layer]
    return {used for module in GRAPH if module.split(".")[:2] == prefix for used in GRAPH[module]}


def test_there_is_no_circle_of_imports():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_a_circle_that_closes_inside_a_function_would_be_found(tmp_path):
    (package := tmp_path / "p").mkdir()
    (package / "a.py").write_text("from p import b")
    (package / "b.py").write_text("def f():\n    from p.a import b")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(package)).prepare()


def test_the_engine_imports_nothing_from_the_layers_around_it():
    names = [name.split(".") for name in used_by("engine")]
    used = {parts[1] if parts[0] == "pysae" else parts[0] for parts in names}
    libraries = {"numpy", "scipy", "joblib", "distributed"}
    assert used - sys.stdlib_module_names <= {"engine", "errors", *libraries}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    used = {name.split(".")[1] for name in used_by(layer) if name.startswith("pysae.")}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_every_part_of_the_package_has_a_layer():
    parts = {path.stem for path in PACKAGE.iterdir() if path.name[0].isalpha()}
    assert parts - {"py"} == set(LAYERS)


AREA_BASE, UNIT_BASE = "area_level.base", "unit_level.base"
MAY_IMPORT = {
    "direct": set(),
    AREA_BASE: set(),
    "area_level.fay_herriot": {AREA_BASE},
    "area_level.multifold": {AREA_BASE},
    "area_level.multivariate": {AREA_BASE},
    "area_level.spatial": {AREA_BASE, "area_level.fay_herriot"},
    "area_level.robust": {
        AREA_BASE, "area_level.fay_herriot", "area_level.multifold", "area_level.spatial",
    },
    "area_level.emdi_variants": {
        AREA_BASE, "area_level.fay_herriot", "area_level.spatial", "area_level.robust",
    },
    UNIT_BASE: {"direct"},
    "unit_level.means": {UNIT_BASE, "direct"},
    "unit_level.census": {UNIT_BASE, "direct"},
    "unit_level.poverty_map": {UNIT_BASE, "unit_level.census", "direct"},
    "unit_level.robust": {UNIT_BASE, "unit_level.means", "direct"},
    "counts": {"direct"},
    "bayesian": {"direct"},
}  # fmt: skip
"""The other families that each family imports."""


def family_of(module):
    """The family that a module lies in, or None."""
    parts = module.split(".")
    if parts[:2] != ["pysae", "families"]:
        return None
    depth = 2 if parts[2:3] in (["area_level"], ["unit_level"]) else 1
    return ".".join(parts[2 : 2 + depth]) if len(parts) >= 2 + depth else None


def test_each_family_imports_just_the_families_that_it_is_built_on():
    found = {family_of(module): set() for module in GRAPH if family_of(module)}
    for module, used in GRAPH.items():
        if family := family_of(module):
            found[family] |= {family_of(name) for name in used} - {None, family}
    assert found == MAY_IMPORT
