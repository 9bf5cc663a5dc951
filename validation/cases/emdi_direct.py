"""emdi's direct: a simulated survey, with a case for each of emdi's defects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pysae.families.direct.emdi_direct.r_reference import r_counterpart
from pysae.parity.calls import RCall
from pysae.parity.tolerances import Table
from validation import simulate
from validation.case import Arguments, Case, Evidence, with_stock_r
from validation.cases.emdi_ebp import QUANTILES

_UNITS = 120


def simulated(**options: object) -> Arguments:
    """Domains of 20 and 40 records in no order, so that equal weights meet every quantile."""
    draws = np.random.RandomState(1)
    survey = pd.DataFrame(
        {
            "y": simulate.rounded(draws.lognormal(2, 0.7, _UNITS)),
            "area": draws.permutation(np.repeat([1, 2, 10, 11], [20, 40, 20, 40])),
            "stratum": draws.randint(3, size=_UNITS),
            "whole": draws.randint(1, 9, _UNITS),
            "equal": 3.3,
            "some_zero": draws.randint(3, size=_UNITS),
        }
    )
    return {"y": "y", "smp_data": survey, "smp_domains": "area", "var": True, "B": 5} | options


def _in_stock_r(arguments: Arguments) -> RCall:
    call = r_counterpart("emdi_direct", arguments).call
    return replace(call, arguments=call.arguments | {"corrections": None})


def cases(sweep: float) -> Iterator[Case]:
    case = partial(Case, function="emdi_direct", packages=("emdi",))
    yield case("emdi_direct/weights", arguments=partial(simulated, weights="whole"))
    defects: dict[str, tuple[Arguments, Table]] = {
        "strata": ({"weights": "whole", "design": "stratum"}, {"MSE.*": None}),
        "rounded_ties": ({"weights": "equal", "threshold": 6.0}, QUANTILES),
        "zero_weights": ({"weights": "some_zero", "threshold": 6.0}, QUANTILES),
    }
    for name, (options, touched) in defects.items():
        corrected = case(
            f"emdi_direct/{name}",
            arguments=partial(simulated, **options),
            evidence=Evidence.CORRECTED,
        )
        yield from with_stock_r(corrected, in_r=_in_stock_r, tolerances=touched)
