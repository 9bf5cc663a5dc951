"""An area-level fit taken apart by target, for the checks of the model as a whole."""

import numpy as np

from pysae.core.model_checks import Regression
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.structure import AreaStructure
from pysae.inputs.area import AreaData


def regressions(
    data: AreaData, area_structure: AreaStructure, synthetic: Array, effects: Array
) -> list[Regression]:
    """One for each target, from the two parts of every row's estimate."""
    columns = np.linalg.solve(data.basis.transform.T, data.basis.x)
    targets = np.arange(len(data.direct)) % len(data.designs)
    near, start, found = area_structure.neighbours(), 0, []
    for target, design in enumerate(data.designs):
        rows, end = data.sampled & (targets == target), start + len(design.names)
        found.append(
            Regression(
                design.response,
                data.direct[rows],
                data.vardir[rows],
                columns[start:end, rows],
                design.names,
                synthetic[rows],
                effects[rows],
                None if near is None else (near[0], near[1][rows]),
            )
        )
        start = end
    return found
