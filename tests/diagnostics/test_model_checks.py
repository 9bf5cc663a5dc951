"""The checks of a model as a whole, where emdi has nothing to compare with."""

import numpy as np
import pytest

import pysae
from tests import declared


def test_each_target_is_checked_in_its_own_sampled_rows():
    years = pysae.data("simyears")
    years.loc[:4, "y2"] = np.nan
    fit = pysae.eblupMFH(["y1 ~ x", "y2 ~ x + z"], ["v1", "v2"], "c12", data=years)
    found, seen = pysae.diagnose(fit, refit=False), years.dropna(subset="y2")
    assert found.vif.vif["y2: z"] == pytest.approx(1 / (1 - seen.x.corr(seen.z) ** 2))
    assert found.r_squared.R2["y1"] == pytest.approx(years.y1.corr(years.x) ** 2)
    assert found.brown.empty and found.moran.empty


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("name", ["rfh", "mseBHF", "mseFH3", "eblupSTFH", "mseMFH"])
def test_every_kind_of_fit_is_checked_for_normality(name):
    found = pysae.diagnose(getattr(pysae, name)(**declared.arguments(name)), refit=False)
    assert len(found.normality) >= 2 and "Normality" in found.summary()


def test_a_transformed_response_is_said_to_be_on_its_own_scale():
    milk = pysae.data("milk")
    with pytest.warns(pysae.DataWarning, match=r"log\(yi\), so .* CVs and intervals are on that"):
        pysae.mseFH("log(yi) ~ 1", "CV^2", data=milk)
    assert not pysae.mseFH("I(yi * 10^2) ~ 1", "(100 * SD)^2", data=milk).warnings
