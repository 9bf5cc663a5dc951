"""What a `Survey` prints: a short account of its design."""

from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import Stage
from pysae.families.direct.survey.design import Design


def account(design: Design, sizes: Array | None, given: dict[str, Any]) -> str:
    """A line for each part of the design. `given` holds the arguments that stated it."""
    weights = design.weights
    zeros = f"; {(weights == 0).sum():,} are zero" if (weights == 0).any() else ""
    lines = {"Weights": f"{_range(weights)}, summing to {_number(weights.sum())}{zeros}"}
    if sizes is not None:
        lines["People"] = (
            f"{_number(sizes.sum())}, standing for {_number((weights * sizes).sum())}; "
            "estimates count people"
        )
    if design.replicates is None:
        lines |= _stages(design, given)
    else:
        centre = "the estimate" if design.replicates.from_estimate else "their mean"
        count = len(design.replicates.weights)
        lines["Replicates"] = f"{count:,} of type {given['type']}, measured from {centre}"
    lines["Calibration"] = ", then ".join(one.description for one in design.calibrations) or "none"
    body = [f"  {name + ':':<13}{text}" for name, text in lines.items()]
    return "\n".join([f"Survey of {len(weights):,} records", *body])


def _stages(design: Design, given: dict[str, Any]) -> dict[str, str]:
    first = design.stages[0]
    unit = "records" if given["cluster"] is None else "clusters"
    lines = {"Strata": "none", "Clusters": "none"}
    if given["strata"] is not None:
        lines["Strata"] = f"{len(first.sampled):,}, of {_range(first.sampled)} {unit}"
    if first.is_lonely.any():
        lines["Strata"] += (
            f"; {first.is_lonely.sum():,} with one (lonely_psu={design.lonely_psu!r})"
        )
    if given["cluster"] is not None:
        lines["Clusters"] = ", then ".join(map(_clusters, design.stages))
    fractions = ", then ".join(_range(stage.fraction) for stage in design.stages)
    lines["Corrections"] = "none" if given["fpc"] is None else f"sampling fractions {fractions}"
    return lines


def _clusters(stage: Stage) -> str:
    return f"{len(stage.stratum):,}, of {_range(np.bincount(stage.cluster))} records"


def _range(values: Array) -> str:
    least, most = _number(values.min()), _number(values.max())
    return least if least == most else f"{least} to {most}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
