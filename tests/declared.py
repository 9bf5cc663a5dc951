"""Every declared estimator, with the call that its declaration gives as an example."""

import inspect
import shlex

import pysae
from pysae.cli.arguments import function_arguments
from pysae.cli.commands import build_command, estimator_options, given_options
from pysae.core.registry import estimators

DECLARATIONS = {name: entry.load() for name, entry in estimators().items()}
MODELS = [name for name, declaration in DECLARATIONS.items() if declaration.has_model]


def parameters(name):
    return inspect.signature(getattr(pysae, name)).parameters


def arguments(name):
    """The example's command, as the function's arguments."""
    declaration = DECLARATIONS[name]
    command = build_command(estimators()[name], diagnosing=False)
    context = command.make_context(name, shlex.split(declaration.example.command))
    given = given_options(context.params)
    return function_arguments(estimator_options(declaration), given, declaration.data)
