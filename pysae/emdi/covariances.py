"""The variances in a result of `fh` or `ebp`, as nlme's getVarCov gives them."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.record import Fields
from pysae.emdi.accessors import modelled
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs import options
from pysae.inputs.choices import any_case
from pysae.inputs.codes import locate
from pysae.inputs.values import level_text


@any_case
def getVarCov(
    obj: FhResult | EbpResult,
    individuals: int | str | Sequence[int | str] = 1,
    type: Literal["random.effects", "conditional", "marginal"] = "random.effects",
) -> Fields:
    """The variance of the area effects, or of some areas' direct estimates, on the model's scale.

    Args:
        obj: A result of `fh` or `ebp`.
        individuals: Sampled areas: by their codes as text, or by their positions among the sampled
            areas, counted from 1 as in R.
        type: "random.effects" for the variance of the effects; "conditional" for that of a direct
            estimate given its effect; or "marginal" for its whole variance.

    Returns:
        The variance in `varmat`, a 1 x 1 matrix, and its root in `std_dev`. For "conditional" and
        "marginal", such a record under the code of each area. For `ebp` it then has a row and a
        column for each of the area's units.

    Raises:
        InputError: An area is not among the sampled ones.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> round(emdi.getVarCov(fit, 1, "conditional")["1"].std_dev, 3)
        0.163
    """
    fit = modelled(obj)
    options.choice(type, "type", ("random.effects", "conditional", "marginal"))
    if isinstance(fit, EbpResult):
        return _of_units(fit, individuals, type)
    if type == "random.effects":
        return _record(_parameter(fit, "variance"))
    variances = np.ravel(fit.framework.vardir) + _from_covariates(fit)
    if type == "marginal":
        variances = variances + _of_effects(fit)
    codes = [level_text(code) for code in fit.ind.Domain[fit.ind.Out == 0]]
    positions = [_position(area, codes) for area in np.array(individuals, dtype=object).flat]
    return Fields({codes[position]: _record(variances[position]) for position in positions})


def _of_units(fit: EbpResult, individuals: object, type: str) -> Fields:
    model = fit.model
    if type == "random.effects":
        return _record(model.refvar)
    if "subvar" in model:
        raise InputError("With subdomains, read refvar, subvar and errorvar in the result's model.")
    labels = model.coefficients.random.index
    sizes = np.bincount(locate(pd.Index(fit.framework.smp_domains_vec), labels))
    codes, found = [level_text(code) for code in labels], {}
    for area in np.array(individuals, dtype=object).flat:
        position = _position(area, codes)
        matrix = model.errorvar * np.eye(sizes[position])
        if type == "marginal":
            matrix += model.refvar
        found[codes[position]] = Fields({"varmat": matrix, "std_dev": np.sqrt(np.diag(matrix))})
    return Fields(found)


def _record(variance: float) -> Fields:
    return Fields({"varmat": np.array([[variance]]), "std_dev": float(np.sqrt(variance))})


def _position(area: object, codes: list[str]) -> int:
    if isinstance(area, str) and area in codes:
        return codes.index(area)
    if isinstance(area, int | np.integer) and 1 <= area <= len(codes):
        return int(area) - 1
    raise InputError(
        f"individuals has {area!r}, which is not a sampled area. Give its code as text, or a "
        f"position from 1 to {len(codes)}."
    )


def _parameter(fit: FhResult, name: str) -> float:
    value = fit.model.variance
    return float(np.ravel(value[name] if isinstance(value, pd.DataFrame) else value)[0])


def _from_covariates(fit: FhResult) -> Array | float:
    """What errors in the covariates add to each sampled area's variance."""
    if fit.method.method != "me":
        return 0.0
    gamma = fit.model.gamma.Gamma[fit.ind.Out == 0].to_numpy()
    return gamma / (1 - gamma) * np.ravel(fit.framework.vardir) - _parameter(fit, "variance")


def _of_effects(fit: FhResult) -> Array | float:
    if fit.model.correlation != "spatial":
        return _parameter(fit, "variance")
    spatial: Any = fit._model.linear
    weights = spatial.model.area_structure.field.weights.toarray()
    spread = np.linalg.inv(np.eye(len(weights)) - _parameter(fit, "correlation") * weights)
    sampled = np.flatnonzero(fit.ind.Out.to_numpy()[spatial.covered] == 0)
    return _parameter(fit, "variance") * (spread[sampled] ** 2).sum(axis=1)
