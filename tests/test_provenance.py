"""What a report and a workbook say of how a result was made."""

import pysae
from pysae.core.provenance import provenance


def test_the_poverty_line_of_an_indicator_is_stated():
    census, survey = (pysae.data(name).query("dom < 8") for name in ("simcensus", "simsurvey"))
    wanted = [pysae.indicators.mean, pysae.indicators.fgt(7.25)]
    fit = pysae.ebBHF("y ~ x", "dom", None, census, None, survey, indicator=wanted)
    assert provenance(fit._call)["indicator"] == "fgt0, with the poverty line 7.25"
