"""Printing to a terminal, a pipe or a file, alike on every system."""

import errno
import io
import os
import sys

import click


def allow_any_text() -> None:
    """Make pipes and files UTF-8, where Windows gives them a code page that lacks most names.

    A terminal keeps its encoding, and shows an escape for a letter that it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def show(output: object, *, nl: bool = True, err: bool = False) -> None:
    """Print a command's output. If its reader has gone, raise BrokenPipeError on any system."""
    try:
        click.echo(output, nl=nl, err=err)
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise
