import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import pysae
from pysae import mseFH, read_table
from pysae.cli import main
from tests import examples
from tests.declared import DECLARATIONS
from validation.cases.fay_herriot import MILK

MODEL = ["--formula", MILK["formula"], "--vardir", MILK["vardir"]]
DEMO = ["mseFH", "milk", *MODEL]
NAMES = ["=1+1", "+cmd", "@x", "-a", "007", "NA", "Ávila, <b>"]


def invoke(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_examples_files(tmp_path, monkeypatch, milk):
    monkeypatch.chdir(tmp_path)
    milk.assign(name=[*NAMES, *(f"a{i}" for i in range(36))]).to_csv("named.csv", index=False)
    pysae.data("simdomains")[["dom", "size"]].to_csv("sizes.csv", index=False)
    pysae.data("simcensus").to_parquet("census.parquet")
    near = examples.SMALL_MAP.tolil().rows
    lines = [
        f"{i + 1} {len(row)}\n{' '.join(str(j + 1) for j in row)}\n" for i, row in enumerate(near)
    ]
    (tmp_path / "map.gal").write_text("14\n" + "".join(lines))


def example(name):
    return shlex.split(DECLARATIONS[name].example.command)


@pytest.mark.parametrize(
    ("name", "option", "path"),
    [("eblupSTFH", "--proxmat", "map.gal"), ("ebBHF", "--Xnonsample", "census.parquet")],
)
def test_a_file_gives_what_the_same_data_set_gives(name, option, path):
    bundled, from_file = (
        pd.read_csv(io.StringIO(invoke(name, *example(name), *more, "--out", "-").stdout))
        for more in ([], [option, path])
    )
    assert_allclose(from_file.estimate, bundled.estimate, rtol=1e-9)


def test_unsampled_areas_are_in_the_table(milk):
    milk.assign(yi=milk.yi.mask(milk.index == 4)).to_csv("gaps.csv", index=False)
    table = pd.read_csv(io.StringIO(invoke("mseFH", "gaps.csv", *MODEL, "--out", "-").stdout))
    assert table.index[~table.sampled].tolist() == [4] and table.mse.notna().all()


@pytest.mark.parametrize("words", [*DECLARATIONS, "diagnose", "diagnose rfh", "diagnose ebBHF"])
def test_the_example_in_each_command_s_help_runs(words):
    shown = invoke(*words.split(), "--help").stdout.partition("Example:")[2]
    done = invoke(*shlex.split(shown.replace("\\\n", ""))[1:], "--out", "-")
    assert done.exit_code == 0, done.stderr
    assert len(pd.read_csv(io.StringIO(done.stdout))) >= 7


def test_the_demo_prints_the_fit():
    done = invoke(*DEMO)
    assert (done.exit_code, done.stderr) == (0, "")
    assert "refvar 0.0185502" in done.stdout


def test_a_seed_gives_r_s_stream_and_progress_goes_to_stderr(milk):
    done = invoke(*DEMO, "--B", 20, "--seed", 3, "--progress")
    assert f"{mseFH(**MILK, B=20, rng=3, data=milk).est.fit.goodness['AICb1']:.6g}" in done.stdout
    assert "20/20" in done.stderr


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.xlsx", "out.parquet", "out.json"])
def test_each_format_holds_the_numbers_and_keeps_text_as_text(name, milk, tmp_path):
    assert invoke("mseFH", "named.csv", *MODEL, "--label", "name", "--out", name).exit_code == 0
    table = (
        pd.DataFrame(json.loads((tmp_path / name).read_bytes()))
        if name == "out.json"
        else read_table(name)
    )
    assert table.name[:7].tolist() == NAMES
    assert_allclose(table.mse, mseFH(**MILK, data=milk).mse, rtol=1e-14)
    if name == "out.xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(name).active["A"]} == {"s"}
    if name == "out.csv":
        assert pd.read_csv(name).name[:4].tolist() == [f"'{text}" for text in NAMES[:4]]


def test_diagnose_tells_the_model_from_the_options():
    options = example("mseFH3")
    done = invoke(
        "diagnose", *options, "--no-refit", "--table", "dftheta", "--out", "-", "--report", "r.html"
    )
    assert done.stdout.startswith("dom,sigma21,sigma22,sigma23\n")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([*DEMO[:-1], "sd^2"], 2, "Did you mean 'SD'"),
        (["mseFH", "mlik", *MODEL], 2, "Did you mean 'milk'"),
        (["mseFH", "absent.csv", *MODEL], 2, "no file absent.csv"),
        (["mseFH", "named.csv", *MODEL, "--sep", ";"], 2, "no column 'yi'"),
        (["mseFH", "named.csv", *MODEL, "--decimal", ","], 2, "does not fit --decimal ','"),
        ([*DEMO, "--label", "nothing"], 2, "no column 'nothing'"),
        ([*DEMO, "--out", "out.doc"], 2, "must end in one of"),
        ([*DEMO, "--out", "nowhere/out.csv"], 2, "does not exist"),
        ([*DEMO, "--out", "a.json", "--save", "./a.json"], 2, "both named"),
        ([*DEMO, "--compare", "named.csv"], 2, "neither a whole file"),
        ([*DEMO, "--MAXITER", 1], 3, "did not converge"),
        (
            [
                "ebBHF",
                *example("ebBHF"),
                "--indicator",
                "fgt()",
            ],
            2,
            "must be mean",
        ),
    ],
)
def test_a_mistake_gives_a_message_and_a_code(arguments, code, message):
    done = invoke(*arguments)
    assert (done.exit_code, message in done.stderr) == (code, True), done.stderr


def test_no_output_replaces_an_input(tmp_path):
    before = (tmp_path / "named.csv").read_bytes()
    link = Path.hardlink_to if os.name == "nt" else Path.symlink_to  # The other needs a privilege.
    link(tmp_path / "link.csv", tmp_path / "named.csv")
    for option, name in [
        ("--out", "./named.csv"),
        ("--report", "link.csv"),
        ("--save", tmp_path / "named.csv"),
    ]:
        assert (
            "would write over the input"
            in invoke("mseFH", "named.csv", *MODEL, option, name).stderr
        )
    assert (
        "over the input"
        in invoke(
            "direct", *example("direct"), "--domsize", "sizes.csv", "--out", "sizes.csv"
        ).stderr
    )
    assert (tmp_path / "named.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("failure", "code"), [(KeyboardInterrupt(), 130), (OSError("No space left on device"), 2)]
)
def test_a_failed_write_leaves_the_earlier_output_whole(failure, code, tmp_path, monkeypatch):
    invoke(*DEMO, "--out", "out.parquet")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def half_written(frame, path, **options):
        path.write_bytes(b"PAR1")
        raise failure

    monkeypatch.setattr(pd.DataFrame, "to_parquet", half_written)
    assert invoke(*DEMO, "--method", "ML", "--out", "out.parquet").exit_code == code
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_later_run_is_compared_with_a_saved_one():
    invoke(*DEMO, "--save", "saved.json")
    assert invoke(*DEMO, "--compare", "saved.json").exit_code == 0
    changed = invoke(*DEMO, "--solver", "exact", "--compare", "saved.json")
    assert (changed.exit_code, "Verdict: mismatch" in changed.stdout) == (1, True)


def test_a_crosscheck_without_r_says_what_to_install(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "pysae", *DEMO, "--crosscheck"],
        env=os.environ | {"PATH": str(tmp_path), "R_HOME": ""},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (
        4,
        "Error: R was not found. Install R and put it on the PATH, or set R_HOME.\n",
    )


def test_a_crosscheck_runs_from_the_command_line(needs_r):
    needs_r("metafor")
    done = invoke("eblupFH3", *example("eblupFH3"), "--crosscheck")
    assert (done.exit_code, "Verdict: match" in done.stdout) == (0, True)


def test_a_crosscheck_after_step_gets_the_population_means_of_the_chosen_covariates(needs_r):
    needs_r("sae")
    done = invoke(
        *("eblupBHF", "cornsoybean", "--formula", "CornHec ~ SoyBeansPix + CornPix"),
        *("--meanxpop", "cornsoybeanmeans:CountyIndex,MeanSoyBeansPixPerSeg,MeanCornPixPerSeg"),
        *("--popnsize", "cornsoybeanmeans:CountyIndex,PopnSegments", "--dom", "County"),
        *("--step", "BIC", "--crosscheck", "--out", "-"),
    )
    assert (done.exit_code, "Verdict: match" in done.stderr) == (0, True)
    corn, counties = pysae.data("cornsoybean"), pysae.data("cornsoybeanmeans")
    means, sizes = (
        counties[["CountyIndex", name]] for name in ("MeanCornPixPerSeg", "PopnSegments")
    )
    chosen = pysae.eblupBHF("CornHec ~ CornPix", "County", None, means, sizes, data=corn)
    assert_allclose(pd.read_csv(io.StringIO(done.stdout)).estimate, chosen.estimate)


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pysae", "--help"],
        capture_output=True,
        text=True,
    )
    assert pysae.__doc__.splitlines()[0][:21] in done.stdout
    assert [name for name in ("numpy", "scipy", "pandas") if f" {name}\n" in done.stderr] == []


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_the_bias_corrected_robust_predictor_can_be_written(milk):
    printed = invoke("rfh", "milk", *MODEL, "--predType", "reblupbc", "--out", "-").stdout
    table, expected = (
        pd.read_csv(io.StringIO(printed)),
        pysae.rfh(MILK["formula"], milk, "SD^2").mse(),
    )
    assert_allclose(table[["estimate", "mse"]], expected[["reblupbc", "pseudobc"]])
    assert_allclose(table.upper - table.estimate, 1.959964 * expected.pseudobc**0.5)


def test_a_threshold_in_percent_is_refused():
    result = invoke(*DEMO, "--report", "milk.html", "--cv-threshold", 20)
    assert (result.exit_code, "below 1" in result.stderr) == (2, True)
