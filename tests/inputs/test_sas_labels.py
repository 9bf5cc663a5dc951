"""SAS's value labels, which come from a catalogue."""

import pandas as pd
import pyreadstat
import pytest

from pysae import DataWarning, InputError, direct_estimates, read_table
from tests.inputs.writers import sas_catalogue, zipped

CATALOGUE = sas_catalogue(
    {"YESNO": {0: "no", 1: "yes", 9: "missing"}, "$REGION": {"01": "Łódź", "02": "Opole"}}
)
OTHER = sas_catalogue({"YESNO": {0: "nie", 1: "tak", 9: "brak"}})
ANSWERS = ["yes", "no", "missing", "yes", "no"]


@pytest.fixture
def survey(tmp_path):
    frame = pd.DataFrame({"poor": [1.0, 0, 9, 1, 0], "region": ["02", "01", "01", "01", "02"]})
    formats = {"poor": "yesno8.", "region": "$REGION."}
    path = tmp_path / "survey.xpt"
    pyreadstat.write_xport(frame.assign(x=1.0), str(path), variable_format=formats)
    return path


@pytest.mark.parametrize("name", ["survey.sas7bcat", "FORMATS.SAS7BCAT", "any.sas7bcat"])
def test_the_catalogue_beside_the_data_gives_the_labels(survey, name):
    survey.with_name(name).write_bytes(CATALOGUE)
    table = read_table(survey)
    assert table.poor.tolist() == ANSWERS and table.x.dtype == float
    assert table.region.tolist() == ["Opole", "Łódź", "Łódź", "Łódź", "Opole"]
    assert read_table(survey, labels=False).poor.tolist() == [1, 0, 9, 1, 0]
    with pytest.warns(DataWarning, match=r"'poor', the code 9 \('missing'\)"):
        direct_estimates("poor", "region", data=table)
    found = direct_estimates("poor", "region", data=read_table(survey, na_values=9), na_rm=True)
    assert found.direct.tolist() == [0.5, 0.5]


def test_the_catalogue_in_an_archive_gives_the_labels(survey):
    archive = survey.with_name("download.zip")
    archive.write_bytes(zipped({"s.xpt": survey.read_bytes(), "formats.sas7bcat": CATALOGUE}))
    assert read_table(archive).poor.tolist() == ANSWERS


def test_one_of_several_catalogues_is_never_guessed(survey):
    survey.with_name("a.sas7bcat").write_bytes(OTHER)
    (right := survey.with_name("b.sas7bcat")).write_bytes(CATALOGUE)
    with pytest.warns(DataWarning, match="any of 'a.sas7bcat', 'b.sas7bcat'"):
        assert read_table(survey).poor.dtype == float
    assert read_table(survey, labels=right).poor.tolist() == ANSWERS
    survey.with_name("formats.sas7bcat").write_bytes(OTHER)
    assert read_table(survey).poor[0] == "tak"
    right.rename(survey.with_suffix(".sas7bcat"))
    assert read_table(survey).poor.tolist() == ANSWERS


def test_a_catalogue_that_cannot_be_used_says_why(survey):
    (damaged := survey.with_suffix(".sas7bcat")).write_bytes(CATALOGUE[:5000])
    with pytest.warns(DataWarning, match="without value labels.*survey.sas7bcat is damaged"):
        assert read_table(survey).poor.dtype == float
    with pytest.raises(InputError, match=r"survey\.sas7bcat is damaged"):
        read_table(survey, labels=damaged)
    with pytest.raises(InputError, match=r"absent\.sas7bcat"):
        read_table(survey, labels=survey.with_name("absent.sas7bcat"))
    (text := survey.with_suffix(".csv")).write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="is no SAS file"):
        read_table(text, labels=damaged)
