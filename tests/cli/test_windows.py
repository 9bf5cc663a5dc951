"""What Windows does otherwise, simulated so that it is tested on any system."""

import errno
import ntpath
import os
import sys
import types
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from pysae import InputError
from pysae.cli import commands, main, terminal
from pysae.views import files

WINDOWS = types.SimpleNamespace(**vars(os) | {"name": "nt", "path": ntpath})


@pytest.mark.parametrize("more", [[], ["--out", "-"], ["--vardir", "Żary"]])
def test_redirected_output_is_utf_8_whatever_the_code_page(more, milk, tmp_path):
    milk.assign(name=[f"Łódź {i}" for i in milk.index]).to_csv(tmp_path / "t.csv", index=False)
    words = ["mseFH", str(tmp_path / "t.csv"), "--formula", "yi ~ ni", "--vardir", "SD^2"]
    done = CliRunner(charset="cp1252").invoke(main, [*words, "--label", "name", *more])
    wanted = "Żary" if "Żary" in more else "Łódź 0"
    assert wanted.encode() in done.output_bytes


@pytest.mark.parametrize("formula", ["yi ~ I(MajorArea %% 2)", "yi~ni*CV"])
def test_a_formula_is_not_expanded_like_a_file_s_name(formula, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "yi~ni+CV").touch()
    words = ["mseFH", "milk", "--formula", formula, "--vardir", "SD^2"]
    expected = CliRunner().invoke(main, words).stdout
    monkeypatch.setattr(sys, "argv", ["pysae", *words])
    monkeypatch.setattr(click.core, "os", WINDOWS)
    monkeypatch.setattr(click.utils, "os", WINDOWS)
    with pytest.raises(SystemExit, match="0"):
        main(prog_name="pysae")
    assert capsys.readouterr().out == expected


def test_a_closed_pipe_is_known_by_windows_error(monkeypatch):
    def fail(*arguments, **options):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(terminal, "os", WINDOWS)
    monkeypatch.setattr(click, "echo", fail)
    with pytest.raises(BrokenPipeError):
        terminal.show("table")


def test_an_example_is_one_line(monkeypatch):
    monkeypatch.setattr(commands, "os", WINDOWS)
    example = CliRunner().invoke(main, ["ebp", "--help"]).stdout.partition("Example:")[2]
    assert example.strip().startswith("pysae ebp") and "\n" not in example.strip()


def _refuse(*arguments):
    raise PermissionError(errno.EACCES, "Access is denied")


def test_a_workbook_that_excel_holds_is_named_before_any_work(tmp_path, monkeypatch):
    (path := tmp_path / "out.xlsx").write_bytes(b"old")
    monkeypatch.setattr(files, "os", WINDOWS)
    monkeypatch.setattr(Path, "open", _refuse)
    with pytest.raises(InputError, match="out.xlsx: it is open in another program"):
        files.check_destination(path)


def test_a_file_that_cannot_be_replaced_is_named_and_kept(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", _refuse)
    with pytest.raises(InputError, match="out.csv: it is open"), files.replacing(path) as draft:
        draft.write_bytes(b"new")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
