import pandas as pd
import pytest
import rdata

from pysae import InputError, data, read_table
from pysae.datasets import sae_file
from validation import example_data


@pytest.mark.parametrize("name", ["milk", "cornsoybean", "cornsoybeanmeans"])
def test_bundled_tables_equal_sae_s(name):
    if not sae_file(name):
        pytest.skip("sae is not installed")
    theirs = read_table(sae_file(name))
    pd.testing.assert_frame_equal(data(name), theirs, check_dtype=False, check_categorical=False)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'milk'"):
        data("mlik")


def test_sae_s_data_come_from_the_user_s_copy(tmp_path, monkeypatch):
    monkeypatch.setenv("PYSAE_SAE_DATA", str(tmp_path))
    with pytest.raises(InputError, match="install.packages"):
        data("grapes")
    table = pd.DataFrame({"area": [1.5, 2.5]})
    rdata.write_rda(tmp_path / "grapes.rda", {"grapes": table})
    assert data("grapes").area.tolist() == [1.5, 2.5]


def test_the_simulated_tables_are_what_their_script_makes():
    for name, table in example_data.tables().items():
        pd.testing.assert_frame_equal(data(name), table, check_dtype=False)
