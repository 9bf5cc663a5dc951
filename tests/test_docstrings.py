"""A user can work from help() alone."""

import inspect
import re

import pytest

import pysae
from pysae.core.docstrings import described_parameters
from pysae.core.record import Record
from tests.declared import DECLARATIONS
from validation import api

PUBLIC = {
    name: getattr(module, name)
    for module in (pysae, pysae.saerobust, pysae.emdi, pysae.indicators)
    for name in module.__all__
}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}
CLASSES = {kind.__name__: kind for kind in [*api.result_classes(), pysae.Survey]}
METHODS = {
    f"{name}.{attribute}": member
    for name, kind in CLASSES.items()
    for attribute, member in inspect.getmembers(kind, inspect.isfunction)
    if not attribute.startswith("_")
} | {"Survey.__init__": pysae.Survey.__init__}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_every_parameter_is_described_and_typed(name):
    function = (FUNCTIONS | METHODS)[name]
    text, signature = inspect.getdoc(function), inspect.signature(function)
    parameters = [one for one in signature.parameters.values() if one.name != "self"]
    assert [one.name for one in parameters if one.name not in described_parameters(text)] == []
    assert not re.search(r"(?m)^ *\{\w+\}$|[Tt]hose of `|\bSee `|\bas in `", text)
    for annotation in [*(one.annotation for one in parameters), signature.return_annotation]:
        assert annotation is not signature.empty
        assert not re.search(r"\bAny\b", str(annotation))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_an_example_and_says_what_it_returns(name):
    text = FUNCTIONS[name].__doc__
    sections = {"Example"}
    if inspect.signature(FUNCTIONS[name]).return_annotation is not None:
        sections.add("Returns")
    if name in DECLARATIONS:
        sections |= {"Raises", "References"}
    assert sections <= set(re.findall(r"(?m)^ *(\w+):$", text))
    assert ">>>" in text


@pytest.mark.parametrize("name", CLASSES)
def test_every_result_class_describes_its_fields(name):
    kind = CLASSES[name]
    assert "Attributes:" in kind.__doc__ and ">>>" in kind.__doc__
    fields = kind.fields if issubclass(kind, Record) else ()
    assert [field for field in fields if not re.search(rf"\b{field}\b", kind.__doc__)] == []
    members = inspect.getmembers(kind, lambda member: isinstance(member, property))
    assert [name for name, member in members if name[0] != "_" and not member.__doc__] == []
