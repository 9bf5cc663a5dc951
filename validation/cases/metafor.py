"""The two-fold, three-fold and multivariate models against metafor::rma.mv."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysae.parity.calls import RCall
from pysae.parity.comparison import Gap, compare
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import r_counterpart
from pysae.parity.tolerances import METAFOR
from validation import simulate
from validation.case import Arguments, Case, Evidence, call, with_stock_r
from validation.runner import package_data

THREE_FOLD = {"formula": "y ~ x", "vardir": "v", "dom": "dom", "subdom": "subdom", "time": "time"}
TWO_FOLD = {"formula": "y ~ x", "vardir": "v", "dom": "dom", "time": "time"}
BIVARIATE = {"formulas": ["y1 ~ x", "y2 ~ x + z"], "vardir": ["v1", "v2"], "covdir": ["c12"]}
TRIVARIATE = {
    "formulas": ["y1 ~ x", "y2 ~ z", "y3 ~ 1"],
    "vardir": ["v1", "v2", "v3"],
    "covdir": ["c12", "c13", "c23"],
}


def _metadat(name: str) -> pd.DataFrame:
    return package_data(f"dat.{name}", "metadat")


def _wide(name: str, study: str) -> pd.DataFrame:
    """A table with a row for each study and outcome, as one with a row for each study."""
    wide = _metadat(name).pivot(index=study, columns="outcome")
    return wide.set_axis([f"{column}_{outcome}" for column, outcome in wide.columns], axis=1)


def repeated_measures() -> pd.DataFrame:
    wide = _metadat("ishak2007")
    parts = [wide.assign(time=t, y=wide[f"y{t}i"], v=wide[f"v{t}i"]) for t in range(1, 5)]
    return pd.concat(parts, ignore_index=True)[["study", "time", "y", "v"]].dropna()


@np.errstate(invalid="ignore")  # R's NA is a signalling NaN.
def _survival() -> pd.DataFrame:
    """Log odds ratios of survival at four times, in 17 trials of treatments for glioma."""
    wide, parts = _metadat("fine1993"), []
    for time in range(1, 5):
        treated, control = wide[f"e{time}i"], wide[f"c{time}i"]
        cells = np.array([treated, wide.nei - treated, control, wide.nci - control]) + 0.5
        y = np.log(cells[0] * cells[3] / (cells[1] * cells[2]))
        parts.append(wide.assign(time=time, y=y, v=(1 / cells).sum(0)))
    return pd.concat(parts, ignore_index=True)[["study", "time", "y", "v"]].dropna()


def _thinned(build: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Unbalanced and shuffled, with gaps in time and text codes."""
    frame = build().sample(frac=0.7, random_state=np.random.RandomState(1))
    return frame.assign(dom=frame.dom.map("d{:02}".format))


def _stock_call(function: str, arguments: Arguments) -> RCall:
    tighter = r_counterpart(function, arguments).call
    return replace(tighter, arguments=tighter.arguments | {"stock": True})


def _where_metafor_stopped(result: Any, theirs: Quantities) -> list[Gap]:
    """Stock metafor stops early. It must reach pysae's likelihood, and match its BLUPs there."""
    table = result.blup(theirs["fit.estvarcomp.estimate"])
    sampled = result.to_frame().direct.notna().to_numpy()
    ours = flatten({"eblup": table.estimate[sampled], "fit.objective": result.fit.objective})
    return compare(ours, {name: theirs[name] for name in ours}, METAFOR)


def cases(sweep: float) -> Iterator[Case]:
    for case in _tighter_cases():
        yield from with_stock_r(
            case, in_r=partial(_stock_call, case.function), judge=_where_metafor_stopped
        )


def _tighter_cases() -> Iterator[Case]:
    def case(
        name: str, function: str, arguments: Callable[[], Arguments], real: bool = False
    ) -> Case:
        return Case(
            f"metafor/{name}",
            function,
            arguments,
            packages=("metafor", "metadat") if real else ("metafor",),
            recorded=not real,
            evidence=Evidence.TIGHTER,
        )

    for method in ("REML", "ML"):
        for model in ("indep", "AR1"):
            two = partial(_thinned, partial(simulate.nested, 30, 1, 8, 1, (2.0, 0.0, 1.5, 0.4)))
            three = partial(_thinned, partial(simulate.nested, 14, 3, 6, 2, (2.0, 2.0, 1.5, 0.4)))
            yield case(
                f"two_fold_{model}_{method}",
                "eblupFH2",
                call(two, **TWO_FOLD, model=model, method=method),
            )
            yield case(
                f"three_fold_{model}_{method}",
                "eblupFH3",
                call(three, **THREE_FOLD, model=model, method=method),
            )
        for name, model_arguments, size in [
            ("bivariate", BIVARIATE, 2),
            ("trivariate", TRIVARIATE, 3),
        ]:
            data = partial(simulate.multivariate, 70, 1, size)
            yield case(f"{name}_{method}", "eblupMFH", call(data, **model_arguments, method=method))

        effect = {"vardir": "vi", "method": method}
        real = {
            "schools": (
                "eblupFH2",
                call(
                    partial(_metadat, "konstantopoulos2011"),
                    formula="yi ~ I(year - 1990)",
                    dom="district",
                    **effect,
                ),
            ),
            "delinquency": (
                "eblupFH2",
                call(
                    partial(_metadat, "assink2016"), formula="yi ~ deltype", dom="study", **effect
                ),
            ),
            "memory": (
                "eblupFH3",
                call(
                    partial(_metadat, "mccurdy2020"),
                    formula="yi ~ 1",
                    dom="article",
                    subdom="experiment",
                    **effect,
                ),
            ),
            "glioma": (
                "eblupFH2",
                call(
                    _survival,
                    formula="y ~ factor(time)",
                    vardir="v",
                    dom="study",
                    time="time",
                    model="AR1",
                    method=method,
                ),
            ),
            "periodontal": (
                "eblupMFH",
                call(
                    partial(_wide, "berkey1998", "trial"),
                    formulas=["yi_AL ~ 1", "yi_PD ~ 1"],
                    vardir=["vi_AL", "vi_PD"],
                    covdir=["v1i_AL"],
                    method=method,
                ),
            ),
            "neuroblastoma": (
                "eblupMFH",
                call(
                    partial(_wide, "riley2003", "study"),
                    formulas=["yi_DFS ~ 1", "yi_OS ~ 1"],
                    vardir=["vi_DFS", "vi_OS"],
                    method=method,
                ),
            ),
        }
        for name, (function, arguments) in real.items():
            found = case(f"{name}_{method}", function, arguments, real=True)
            if name == "glioma":
                # Its maximum is at rho = 1, where an AR(1) effect is a domain effect. Only the sum
                # of the two variances is then defined, and the estimates depend on that alone.
                found = replace(found, tolerances={"fit.estvarcomp.*": None})
            yield found
