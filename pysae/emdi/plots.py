"""emdi's plots of a model. Each returns Matplotlib figures, which can be restyled."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pysae.emdi import accessors
from pysae.emdi.tables import EmdiResult, estimators
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.direct.emdi_direct.result import DirectResult
from pysae.families.unit_level.census import unit_model
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs import messages, options
from pysae.inputs.choices import any_case
from pysae.inputs.codes import locate
from pysae.views.plots import canvas, indicators
from pysae.views.plots.canvas import Figure

_LABELS = ("orig", "no_title", "blank")


def qqnorm(y: FhResult | EbpResult, color: Sequence[str] | None = None) -> "Figure":
    """Draw normal quantile plots of a model's residuals and domain effects.

    Args:
        y: A result of `fh` or `ebp`.
        color: Two Matplotlib colours. The points take the first.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: The result has no model.

    Example:
        >>> from pysae import data, emdi
        >>> len(emdi.qqnorm(emdi.fh("yi ~ ni", "SD^2", data("milk"))).axes)
        2
    """
    parts, pair = _standardised(y), indicators.colours(color)
    figure, axes = canvas.panels(None, len(parts))
    for ax, (title, values) in zip(axes, parts.items(), strict=True):
        indicators.quantiles(ax, values, title, pair[0])
    return figure


@any_case
def plot(
    x: FhResult | EbpResult,
    label: Literal["orig", "no_title", "blank"] = "orig",
    color: Sequence[str] | None = None,
    *,
    cooks: bool = True,
    range: Sequence[float] | None = None,
) -> "Figure":
    """Draw the checks of a model's assumptions.

    They are quantile plots and histograms of the residuals and domain effects. For `ebp` without
    subdomains they also have each unit's Cook's distance, and the likelihood of lambda.

    Args:
        x: A result of `fh` or `ebp`.
        label: "orig"; "no_title" for no titles; or "blank" for no axis labels either.
        color: Two Matplotlib colours.
        cooks: Whether to draw Cook's distances.
        range: The values of lambda at which to draw the likelihood. By default, emdi's interval.

    Returns:
        One Matplotlib figure with all the panels.

    Raises:
        InputError: The result has no model.

    Example:
        >>> from pysae import data, emdi
        >>> len(emdi.plot(emdi.fh("yi ~ ni", "SD^2", data("milk"))).axes)
        4
    """
    parts, pair = _standardised(x), indicators.colours(color)
    options.choice(label, "label", _LABELS)
    distances = profile = None
    if isinstance(x, EbpResult) and "subvar" not in x.model:
        if options.flag(cooks, "cooks"):
            distances = pd.Series(unit_model.cooks_distances(x), x.model.residuals.index)
        if (best := x.transform_param.optimal_lambda) is not None:
            given = [] if range is None else np.ravel(range).tolist()
            lambdas = np.sort([options.real(at, "range") for at in given]) if given else None
            profile = unit_model.likelihood_profile(x, lambdas)
    optional_panels = sum(one is not None for one in (distances, profile))
    figure, axes = canvas.panels(None, 2 * len(parts) + optional_panels)
    free = iter(axes)
    for title, values in parts.items():
        indicators.quantiles(next(free), values, title, pair[0])
        indicators.density(next(free), values, title, pair)
    if distances is not None:
        indicators.influence(next(free), distances, pair[0])
    if profile is not None:
        indicators.profile(next(free), profile, best, pair[0])
    return _labelled(figure, label)


@any_case
def compare_plot(
    model: FhResult | EbpResult | DirectResult,
    direct: DirectResult | EbpResult | None = None,
    indicator: str | Sequence[str] = "all",
    MSE: bool = False,
    CV: bool = False,
    label: Literal["orig", "no_title", "blank"] = "orig",
    color: Sequence[str] | None = None,
) -> dict[str, "Figure"]:
    """Draw a model's estimates against the direct ones.

    Args:
        model: A result of `fh` or `ebp`.
        direct: For `ebp`, a result of `direct` with the same poverty line. `fh` has its own. As
            in emdi, the two results may come in either order.
        indicator: "all" that both have, or indicators or groups, such as "Gini" or "poverty".
        MSE: Whether to compare the MSEs too.
        CV: Whether to compare the coefficients of variation too.
        label: "orig"; "no_title" for no titles; or "blank" for no axis labels either.
        color: Two Matplotlib colours, for the model and the direct estimates.

    Returns:
        A Matplotlib figure under the name of each indicator.

    Raises:
        InputError: The results share no domain, or lack what is asked for.

    Example:
        >>> from pysae import data, emdi
        >>> list(emdi.compare_plot(emdi.fh("yi ~ ni", "SD^2", data("milk"))))
        ['FH']
    """
    options.choice(label, "label", _LABELS)
    if isinstance(model, DirectResult) and isinstance(direct, EbpResult | FhResult):
        return compare_plot(direct, model, indicator, MSE, CV, label, color)
    model = accessors.modelled(model)
    pair, chosen = indicators.colours(color), estimators(model, indicator)
    other = _direct_estimates(model, direct)
    if isinstance(model, FhResult):
        direct_names = {name: "Direct" for name in chosen.columns[1:] if name != "Direct"}
    else:
        direct_names = {name: name for name in chosen.columns[1:] if name in other.ind}
    if not direct_names:
        raise InputError(f"indicator={indicator!r} has no model estimate with a direct one.")
    ours, theirs = estimators(model, "all", MSE, CV), estimators(other, "all", MSE, CV)
    places = locate(pd.Index(ours.Domain), pd.Index(theirs.Domain))
    if (places < 0).all():
        raise InputError(
            f"direct has none of the domains {messages.listing(ours.Domain, 3)}. Estimate both "
            "with the same codes."
        )
    theirs = theirs.reindex(places)
    measures = {"": "Estimate"} | {f"_{k}": k for k, wanted in (("MSE", MSE), ("CV", CV)) if wanted}
    figures = {}
    for name, direct_name in direct_names.items():
        figure, (first, *others) = canvas.panels(None, 1 + len(measures))
        indicators.scatter(first, theirs[direct_name].to_numpy(), ours[name].to_numpy(), name, pair)
        for ax, (suffix, measure) in zip(others, measures.items(), strict=True):
            values = theirs[direct_name + suffix].to_numpy(), ours[name + suffix].to_numpy()
            indicators.by_domain(ax, *values, name, measure, pair)
        figures[name] = _labelled(figure, label)
    return figures


def _direct_estimates(model: FhResult | EbpResult, direct: EmdiResult | None) -> EmdiResult:
    if isinstance(model, FhResult):
        if direct is not None:
            raise InputError("A result of fh has its own direct estimates, so leave direct out.")
        return model
    if not isinstance(direct, DirectResult):
        raise InputError("To compare a result of ebp, give a result of emdi.direct as direct.")
    if isinstance(direct.threshold, pd.Series):
        warn(
            DataWarning,
            f"The poverty lines differ: {model.threshold:.6g} in model, and each record's own in "
            "direct. To compare Head_Count or Poverty_Gap, give both the same threshold.",
        )
    elif not np.isclose(model.threshold, direct.threshold, rtol=1e-6, atol=0):
        warn(
            DataWarning,
            f"The poverty lines differ: {model.threshold:.6g} in model and {direct.threshold:.6g} "
            "in direct. To compare Head_Count or Poverty_Gap, give both the same threshold.",
        )
    return direct


def _standardised(result: FhResult | EbpResult) -> dict[str, pd.Series]:
    """The residuals, and the domain effects unless they are all equal."""
    parts = {"Residuals": accessors.residuals(result, "standardized")}
    effects = accessors.ranef(result)
    if effects.std() > 0:
        parts["Domain effects"] = (effects - effects.mean()) / effects.std()
    if isinstance(result, FhResult):  # Shrinkage makes their spread less than 1.
        parts["Residuals"] /= parts["Residuals"].std()
    return parts


def _labelled(figure: "Figure", label: str) -> "Figure":
    for ax in figure.axes:
        if label != "orig":
            ax.set_title("")
        if label == "blank":
            ax.set(xlabel="", ylabel="")
    return figure
