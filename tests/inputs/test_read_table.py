import gzip
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, eblupFH, mseFH, read_table
from pysae.inputs import limits
from tests.inputs.saved_forms import CLEAN, MODEL, READABLE, REFUSED, column, save, text, workbook

EXPECTED = mseFH(**MODEL, data=CLEAN)
WARNED = {
    "windows-1252.csv": "read as Windows-1252, which gives 'Ávila'",
    "total.csv": "Line 45 .* is a total",
}


def assert_clean(frame):
    result = mseFH(**MODEL, data=frame)
    assert_allclose(result.est.eblup, EXPECTED.est.eblup, rtol=1e-12)
    assert_allclose(result.mse, EXPECTED.mse, rtol=1e-12)
    assert column(frame, "code").tolist() == CLEAN.code.tolist()
    assert_allclose(column(frame, "people"), CLEAN.people)


@pytest.mark.parametrize("name", READABLE)
def test_a_saved_form_gives_the_clean_table_s_estimates(name, tmp_path):
    path = save(tmp_path, name, READABLE[name])
    if name in WARNED:
        with pytest.warns(pysae.DataWarning, match=WARNED[name]):
            frame = read_table(path)
    else:
        frame = read_table(path)
    assert_clean(frame)
    assert column(frame, "name").tolist() == CLEAN.name.tolist()


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.filterwarnings("ignore::pysae.errors.DataWarning")
def test_a_doubtful_form_gets_a_message_whose_advice_works(name, tmp_path):
    content, message, remedy = REFUSED[name]
    path = save(tmp_path, name, content)
    with pytest.raises(InputError, match=message):
        mseFH(**MODEL, data=read_table(path))
    if remedy:
        assert_clean(read_table(path, **remedy))


@pytest.mark.filterwarnings("ignore::pysae.errors.DataWarning")
def test_a_suppressed_estimate_makes_an_unsampled_area(tmp_path):
    path = save(tmp_path, "table.csv", text().replace("1.099", "(X)"))
    assert mseFH(**MODEL, data=read_table(path)).to_frame().sampled.tolist()[:2] == [False, True]


def test_a_number_that_reads_two_ways_needs_the_option(tmp_path):
    path = save(tmp_path, "table.csv", "a;b\n1;1.234\n2;5.678\n")
    with pytest.raises(InputError, match="decimal='.' or decimal=','"):
        read_table(path)
    assert read_table(path, decimal=".").b.tolist() == [1.234, 5.678]
    assert read_table(path, decimal=",").b.tolist() == [1234, 5678]


def test_na_is_a_code_among_codes_and_missing_among_numbers(tmp_path):
    frame = read_table(save(tmp_path, "a.csv", "code,y,ok\nNA,NA,TRUE\nES,1.5,FALSE\n,2,TRUE\n"))
    assert (frame.code[0], frame.code.isna().tolist(), frame.y.isna().tolist()) == (
        "NA",
        [False, False, True],
        [True, False, False],
    )
    assert frame.ok.tolist() == [True, False, True]
    from_r = read_table(save(tmp_path, "r.csv", '"","kind","y"\n"a",NA,1\n"b","x y",2\n'))
    assert from_r.kind.isna().to_dict() == {"a": True, "b": False}


@pytest.mark.parametrize(
    ("cells", "message", "options", "missing"),
    [
        (["1", "2", "3", "4", "n.v."], "it has 'n.v.'", {"na_values": ["n.v."]}, 1),
        (["1", "2", "-999"], "-999 as its only negative", {"na_values": [-999]}, 1),
        (["north", "North.", "south"], "differ only in case", {"text": "a"}, 0),
    ],
)
def test_a_suspicious_column_gets_a_warning_that_an_option_settles(
    cells, message, options, missing, tmp_path
):
    path = save(tmp_path, "table.csv", "a,b\n" + "".join(f"{cell},1\n" for cell in cells))
    with pytest.warns(pysae.DataWarning, match=message):
        read_table(path)
    assert read_table(path, **options).a.isna().sum() == missing


def test_a_dot_leaves_out_a_column_named_in_another_case(tmp_path):
    frame = read_table(
        save(tmp_path, "table.csv", text(CLEAN[["yi", "SD", "x"]].rename(columns=str.upper)))
    )
    assert eblupFH("yi ~ . - sd", "sd^2", data=frame).fit.estcoef.index.tolist() == [
        "(Intercept)",
        "X",
    ]


WORDS = st.text(
    st.characters(categories=["Lu", "Ll"], max_codepoint=0x24F, include_characters=' ,;"\t|'),
    max_size=8,
)


@given(
    st.lists(
        st.tuples(
            WORDS,
            st.integers(0, 999),
            st.integers(-2 * 10**8, 10**9),  # Further down are the marks for missing values.
            st.none() | st.floats(-1e9, 1e9),
        ),
        min_size=3,
        max_size=12,
    ),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "NA", "..", "(X)"]),
    st.sampled_from(["", "A title\n\n"]),
)
def test_a_random_table_is_read_back_or_refused_but_never_changed(
    tmp_path_factory, rows, sep, decimal, encoding, mark, title
):
    frame = pd.DataFrame(
        [(f"q{w}z", f"0{c}", n, x) for w, c, n, x in rows], columns=list("abcd")
    ).astype({"d": float})
    content = title + text(frame, sep=sep, decimal=decimal, na_rep=mark)
    path = save(tmp_path_factory.mktemp("random"), "table.csv", content.encode(encoding))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pysae.DataWarning)
        try:
            found = read_table(path)
        except InputError as error:
            assert "could have decimals or thousands" in str(error)
            found = read_table(path, decimal=decimal)
    pd.testing.assert_frame_equal(found, frame, check_dtype=False, check_exact=True)


@given(st.binary(max_size=200) | st.text('ab1.,;"\n\t -', max_size=80).map(str.encode))
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path_factory, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pysae.DataWarning)
        try:
            assert len(read_table(save(tmp_path_factory.mktemp("bytes"), "table.csv", content))) > 0
        except InputError as error:
            assert error.__cause__ is None


CAPPED = """
import resource, sys
import numpy as np, pysae
pysae.read_table, pysae.eblupFH
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
rows = np.arange(200_000.0)
data = dict.fromkeys(["y", "v", *(f"x{i}" for i in range(40))], rows + 1)
many = " + ".join(list(data)[2:])
formulas = ["y ~ " + "x0 + " * 10**6 + "x0", "y ~ " + "(" * 5000 + "x0" + ")" * 5000,
            "y ~ " + "-" * 5000 + "x0",
            f"y ~ ({many})^40", "y ~ " + many.replace("+", "*"), "y ~ factor(x0)",
            "y ~ poly(x0, 1e9)",
            "y ~ poly(x0, 20, raw=TRUE):poly(x1, 20, raw=TRUE):poly(x2, 20, raw=TRUE)"]
calls = [lambda f=f: pysae.eblupFH(f, "v", data=data) for f in formulas]
for call in calls + [lambda p=p: pysae.read_table(p) for p in sys.argv[1:]]:
    try:
        call()
    except pysae.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The memory cap is set through /proc.")
@pytest.mark.slow
def test_past_each_limit_the_refusal_needs_little_memory(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(bytes(2**24)) * 70)
    with (
        zipfile.ZipFile(
            save(tmp_path, "bomb.xlsx", workbook([["a"]])),
            "a",
            zipfile.ZIP_DEFLATED,
            compresslevel=1,
        ) as archive,
        archive.open("more", "w") as file,
    ):
        for _ in range(70):
            file.write(bytes(2**24))
    save(
        tmp_path,
        "wide.csv",
        ",".join(f"c{i}" for i in range(30_000)) + "\n" + "1," * 29_999 + "1\n",
    )
    pd.DataFrame({f"c{i}": np.zeros(10**6, dtype=bool) for i in range(101)}).to_parquet(
        tmp_path / "long.parquet"
    )
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *sorted(tmp_path.iterdir())], capture_output=True, text=True
    )
    expected = [
        "characters",
        "nested",
        "nested",
        "terms",
        "terms",
        "200,000 columns",
        "degree",
        "8,001 columns",
    ]
    expected += [
        "unpacks to",
        "unpacks to",
        "is over the limit",
        "100,000,000 cells",
        "30,000 columns",
    ]
    assert done.stderr == ""
    for words, line in zip(expected, done.stdout.splitlines(), strict=True):
        assert words in line
