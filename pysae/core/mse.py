"""A result with MSEs, laid out as R's are: the estimates in `est`, and `mse` beside them."""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd

from pysae.core.bootstrap import Plan, Tally, average
from pysae.core.call import Call
from pysae.core.estimates import Model, NotComputedError
from pysae.core.family import FittedModel
from pysae.core.result import Result
from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array

Est = TypeVar("Est", bound=Result[Any])


def bootstrap_mse(model: FittedModel, plan: Plan) -> MseEstimate:
    """The mean squared error of refits to samples from the fitted model, of any family."""
    means, tally = average(model.bootstrap(), plan)
    return MseEstimate(means["mse"], tally=tally)


@dataclass(frozen=True, eq=False, repr=False)
class WithMse(Result[Model], Generic[Model, Est]):
    """Estimates with their mean squared errors.

    Attributes:
        est: The estimates and their fit, as the model's function without MSEs returns them.
        mse: The MSE of each estimate.
        cv: The root MSE over the estimate, as a fraction.
        mse_type: Which kind of MSE it is: "analytical", "integrated" or "boot".
        components: For an analytic or integrated MSE, its terms.
        bootstrap: For a bootstrap MSE, what became of the samples.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, mseFH
        >>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.interval(0.9).head(1).round(3)
           lower  upper
        0  0.831  1.213
    """

    fields: ClassVar[tuple[str, ...]] = ("est", "mse")

    est: Est
    _errors: MseEstimate

    @classmethod
    def of(cls, est: Est, errors: MseEstimate, **own_fields: Any) -> Self:
        return cls(est._model, est, errors, **own_fields)

    @property
    def mse(self) -> pd.Series:
        """The MSE of each row's estimate. Several targets get a column each."""
        return self._model.labelled(self._errors.values, "mse")

    @property
    def mse_type(self) -> str:
        """Which kind of MSE it is: "analytical", "integrated" or "boot"."""
        return self._errors.kind

    @property
    def components(self) -> pd.DataFrame:
        """The terms of mse = g1 + g2 + 2 g3 - correction. An integrated MSE has their averages."""
        if self._errors.terms is None:
            raise NotComputedError("Only an analytic MSE has components.")
        terms = {name: term[0] for name, term in vars(self._errors.terms).items()}
        return self._model.rows().table(terms)

    @property
    def bootstrap(self) -> Tally:
        """How many bootstrap samples were used, discarded, refitted, or did not converge."""
        if self._errors.tally is None:
            raise NotComputedError("These MSEs do not come from a bootstrap.")
        return self._errors.tally

    def _mse(self) -> Array:
        return self._errors.values

    def _mse_type(self) -> str:
        return self._errors.kind

    def _keep(self, call: Call) -> None:
        super()._keep(call)
        self.est._keep(call)

    def _check(self) -> None:
        super()._check()
        model, errors = self._model, self._errors
        caveats = model.mse_caveats() if errors.caveats is None else errors.caveats
        faults = errors.faults(model.row_names(), model.estimable())
        warn_of_mse([*caveats, *faults], model.mse_remedy(errors.kind), model.designs())
