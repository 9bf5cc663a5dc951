"""Whole robust fits to bootstrap samples, for saeRobust's bootstrap()."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysae.core.bootstrap import Bootstrap, Measurement, Task
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.errors import InputError
from pysae.families.area_level.robust import fitting, resampling
from pysae.families.area_level.robust.model import RobustModel


@dataclass(frozen=True)
class WholeRefits(Bootstrap):
    """A bootstrap whose tasks each refit one sample, and give its "model" and its "truth"."""

    model: RobustModel
    source: RobustModel
    """The fit whose variances the samples are drawn with."""

    def __post_init__(self) -> None:
        model, source = self.model, self.source
        if source.structure != model.structure or source.synthetic.size != model.synthetic.size:
            raise InputError("matV must come from a fit of the same model to as many rows.")

    def tasks(self, stream: Stream, samples: int, may_discard: bool) -> Iterator[Task]:
        for _ in range(samples):
            effects, errors = resampling.draw(self.source.problem, self.source.theta, stream, 1)
            truth = self.model.synthetic + effects[0]
            yield partial(_refit, self.model, truth + errors[0], truth)


def _refit(model: RobustModel, y: Array, truth: Array) -> Measurement:
    problem = replace(model.problem, y=y[None])
    found = fitting.fit(problem, model.control, model.restart())
    data = replace(model.data, direct=np.where(model.data.sampled, y, np.nan))
    refitted = replace(model, data=data, problem=problem, found=found)
    arguments = model.arguments | refitted.as_arrays()
    if model.formula and arguments["area"] is not None:  # Without the table, a name means nothing.
        arguments["area"] = next(iter(model.area_structure.keys().values()))
    return Measurement(
        {"model": replace(refitted, arguments=arguments), "truth": truth},
        resampling.tally_of(found),
    )
