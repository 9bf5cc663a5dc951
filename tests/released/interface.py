"""Describe the public interface as plain data that JSON can hold."""

import inspect
from importlib import import_module

import click
import numpy as np
import pandas as pd


def module_names():
    """The public names of each public module."""
    modules = ("", ".sae", ".saerobust", ".extensions", ".diagnostics", ".indicators", ".emdi")
    names = {f"pysae{end}": sorted(import_module(f"pysae{end}").__all__) for end in modules}
    errors = vars(import_module("pysae.errors"))
    names["pysae.errors"] = sorted(
        name
        for name, value in errors.items()
        if isinstance(value, type) and issubclass(value, Exception) and not name.startswith("_")
    )
    return names | {"pysae.datasets": ["data"]}


def parameters(function):
    """[name, kind, default] for each parameter, in order. A required one has no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(value):
    """The kind of a value, and the parameters if it can be called."""
    if inspect.ismodule(value):
        return {"kind": "module"}
    if isinstance(value, type) and issubclass(value, Exception):
        bases = [base.__name__ for base in value.__mro__[1:] if not base.__name__.startswith("_")]
        return {"kind": "exception", "bases": bases}
    kinds = {
        "Series": pd.Series,
        "frame": pd.DataFrame,
        "array": np.ndarray,
        "flag": bool | np.bool_,
        "number": int | float | np.number,
        "text": str,
        "tuple": tuple,
    }
    for kind, types in kinds.items():
        if isinstance(value, types):
            return {"kind": kind}
    if callable(value):
        return {"kind": "callable", "parameters": parameters(value)}
    return {"kind": "None" if value is None else "object"}


def records(result, path="result"):
    """The result and the records inside it, by paths such as "result.est.fit"."""
    found = {path: result}
    for name in ("est", "fit", "bootstrap"):
        inner = getattr(result, name, None)
        if inner is not None and not callable(inner):
            found |= records(inner, f"{path}.{name}")
    return found


def commands(command, path="pysae"):
    """The arguments and flags of a command and of all those below it."""
    context = click.Context(command, **command.context_settings)
    arguments, flags = [], {}
    for parameter in command.get_params(context):
        if isinstance(parameter, click.Argument):
            arguments.append(parameter.name)
            continue
        kind = "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        flags |= dict.fromkeys(parameter.opts + parameter.secondary_opts, kind)
    found = {path: {"arguments": arguments, "flags": flags}}
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found |= commands(command.get_command(context, name), f"{path} {name}")
    return found
